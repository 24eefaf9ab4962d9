"""Charts as lists of marks, and the two ways to draw them."""
