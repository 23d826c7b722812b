"""Numba's plumbing: the decorators and their cache, vector lanes, the FFT and filters."""
