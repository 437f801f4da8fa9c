"""A policy that the user wrote: its code, what it is given, and the adapter that runs it."""
