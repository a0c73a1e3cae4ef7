"""The model of a trend with steps and bends, which several stages fit to their series."""
