"""RABBI's LP on a calendar, which is solved on a window of periods."""
