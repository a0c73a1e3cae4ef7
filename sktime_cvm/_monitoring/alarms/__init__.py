"""What changed, whether that raises an alarm, and the new normal."""
