"""Running, peers, scoring and reporting: all that the suites share."""
