"""A patch's planes as plain arrays, and where its cells lie."""
