"""The bid prices of a calendar's periods."""
