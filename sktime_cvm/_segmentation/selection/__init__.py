"""Stage 5: the correction for the search, and the changes that survive it."""
