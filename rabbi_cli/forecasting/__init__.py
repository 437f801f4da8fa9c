"""What a policy knows of demand: histories, samples, and the forecast made from them."""
