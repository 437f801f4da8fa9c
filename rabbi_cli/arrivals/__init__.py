"""Where requests come from: one file for each model, with its block of the spec."""
