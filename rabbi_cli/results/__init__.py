"""The result folder: its tables, their statistics, and the finished work kept for resuming."""
