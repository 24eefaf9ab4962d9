"""Least squares, with or without instruments."""
