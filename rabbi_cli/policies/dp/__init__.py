"""`dp`: the dynamic program on the history's demand."""
