"""Scoring predictions against labels, and choosing options by those scores."""
