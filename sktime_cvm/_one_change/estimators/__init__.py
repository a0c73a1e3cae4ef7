"""The test as sktime detectors and as a change score."""
