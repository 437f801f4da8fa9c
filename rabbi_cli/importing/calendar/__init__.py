"""Import a raw export as one calendar of bookings."""
