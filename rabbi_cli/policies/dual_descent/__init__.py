"""`dual_descent`: its `policy` moves bid prices so that the use of stock follows one of `plans`."""
