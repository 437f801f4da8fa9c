"""`adp`: linear value functions for reusable stock."""
