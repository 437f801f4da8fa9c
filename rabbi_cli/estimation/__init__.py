"""What policies share: forecasts, value functions, sampled futures and their kernels."""
