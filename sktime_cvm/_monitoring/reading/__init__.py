"""A user's rows, labels and timestamps, as floats and phases."""
