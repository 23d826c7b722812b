"""Each input format, turned into plain arrays."""
