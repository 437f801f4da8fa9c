"""Raw logs: from a booking export, or one live row of it, to episodes, periods and types."""
