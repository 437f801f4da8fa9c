"""From a result folder to figures, a page and a LaTeX table. It never runs a policy."""
