"""An alarm on a live stream, at a false-alarm rate that holds for any distribution."""
