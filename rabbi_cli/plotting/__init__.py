"""From result tables to Matplotlib figures.

A `Study` holds the tables. The modules named `…_charts` describe figures of it, each as a `Chart`
with a function that draws one panel. `figure` lays out a chart's panels and draws them.
"""
