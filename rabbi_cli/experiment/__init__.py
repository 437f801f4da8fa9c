"""The spec of an experiment: its schema, its YAML, and the objects that are built from it."""
