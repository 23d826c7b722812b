"""Tools for compiled functions: the decorators and their cache, vectors, the FFT and filters."""
