"""The test itself: its options, its decision, and the functions that run it."""
