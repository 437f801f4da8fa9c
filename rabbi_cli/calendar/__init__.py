"""Calendars: bookings that share stock on one timeline, and how they are priced and tested."""
