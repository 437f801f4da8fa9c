"""The linear programs of a problem."""
