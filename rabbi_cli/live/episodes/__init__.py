"""Live decisions in episodes."""
