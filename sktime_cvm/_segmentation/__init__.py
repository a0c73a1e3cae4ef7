"""Any number of changes, on top of a trend, a season or a random walk."""
