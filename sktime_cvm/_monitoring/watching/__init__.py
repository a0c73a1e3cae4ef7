"""A stream's state, and the work that is done on every row."""
