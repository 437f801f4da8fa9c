"""The best offer to a customer, and the LP over all offers."""
