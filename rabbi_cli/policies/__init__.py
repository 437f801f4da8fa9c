"""The policies: one file for each, with its block of the spec. `registry.py` lists them."""
