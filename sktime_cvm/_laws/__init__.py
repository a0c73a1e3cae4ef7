"""Null laws. Each gives the p-value of w and the critical value at alpha."""
