"""The model of a trend with steps, which several stages fit to their series."""
