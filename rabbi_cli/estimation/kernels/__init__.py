"""The compiled inner loops of the policies. Each is imported where it is first used."""
