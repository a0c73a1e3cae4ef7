"""The paper: one change, its test, calibration, interval, result and detectors."""
