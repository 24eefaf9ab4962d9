"""Displays of a table of effects."""
