"""The forecast of a calendar's remaining demand."""
