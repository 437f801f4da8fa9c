"""The policies. Each file has one policy and its spec class, and `registry.py` lists them."""
