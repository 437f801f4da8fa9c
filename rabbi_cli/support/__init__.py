"""Utilities that every layer uses.

They cover errors and messages, files, the types of a spec's values, arrays, random streams,
tolerances, compiled kernels and child processes.
"""
