"""Layer 1: compiled loops. Arrays in, arrays out; no pandas, no validation."""
