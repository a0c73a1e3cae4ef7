"""The test for a change in autocorrelation, frequency or waveform."""
