"""Readers of each input format, which give plain arrays."""
