"""One test on each of many series: screening and features."""
