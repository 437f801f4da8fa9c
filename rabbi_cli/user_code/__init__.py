"""A user's Python: loading it, tracking what it depends on, and sending it to workers."""
