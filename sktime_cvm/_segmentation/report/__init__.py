"""What is said of the selected changes, and of the background."""
