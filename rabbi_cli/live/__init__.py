"""Live decisions, by the same policies as a run, and the journal that keeps them."""
