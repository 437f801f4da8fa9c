"""The result folder: its tables, their statistics, and the finished work that it keeps."""
