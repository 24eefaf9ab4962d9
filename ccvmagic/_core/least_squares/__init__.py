"""The fit: the problem, its cross-products, absorbing effects, and least squares."""
