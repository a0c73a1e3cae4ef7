"""Stage 4: the tests of a candidate between its two neighbours."""
