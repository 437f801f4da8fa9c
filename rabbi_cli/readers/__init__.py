"""Readers for input files: airline instances, request logs and raw exports."""
