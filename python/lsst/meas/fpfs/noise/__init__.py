"""A band's noise: its level, spectrum, depth and realization."""
