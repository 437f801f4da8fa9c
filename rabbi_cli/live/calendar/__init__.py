"""Live decisions on a calendar, where all requests share one timeline."""
