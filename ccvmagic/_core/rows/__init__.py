"""Grouped sums over rows, whichever engine holds them."""
