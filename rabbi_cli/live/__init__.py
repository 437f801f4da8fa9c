"""Live decisions, made by the same policies as in a run, and the journal that records them."""
