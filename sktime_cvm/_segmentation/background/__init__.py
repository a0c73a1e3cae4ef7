"""Stage 2: what a column does when nothing happens."""
