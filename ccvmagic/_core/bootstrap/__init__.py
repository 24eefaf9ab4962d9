"""The two-stage cluster bootstrap."""
