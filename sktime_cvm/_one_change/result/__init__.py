"""What a test returns: the result, its confidence interval and its effect."""
