"""From result tables to Matplotlib figures."""
