"""Run a spec: build its grid, split the work into tasks, and execute them."""
