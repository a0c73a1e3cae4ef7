"""What is learned from rows that are taken to be normal."""
