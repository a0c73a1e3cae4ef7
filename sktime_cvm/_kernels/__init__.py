"""Compiled loops that several jobs use. Arrays in, arrays out, no validation."""
