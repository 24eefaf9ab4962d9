"""What a name, an expression or a stored value means, on every kind of frame."""
