"""The experiment's schema and its YAML, and the objects that they stand for."""
