"""Import a raw export as episodes, which each start with the full capacity."""
