"""The law of the statistic, from which the p-value and the power come."""
