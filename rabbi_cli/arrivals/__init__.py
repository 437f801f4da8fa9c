"""Sources of requests: one file for each arrival model or log, with its section of the spec."""
