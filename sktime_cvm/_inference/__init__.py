"""Layer 3: tests, localisation, segmentation and power, on clean arrays."""
