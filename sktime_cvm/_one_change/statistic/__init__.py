"""The two-sample statistics that score a split, and the columns that they compare."""
