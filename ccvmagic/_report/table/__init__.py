"""Displays of several coefficients: a table of effects, of a manuscript, or of methods."""
