"""Utilities that every layer uses: errors, files, field types, formatting and tolerances."""
