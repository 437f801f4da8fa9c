"""Convert a raw export, or one live row in its format, into a spec and a clean log."""
