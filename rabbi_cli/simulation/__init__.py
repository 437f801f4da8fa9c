"""Playing episodes, and the hindsight that they are measured against."""
