"""The bias-reduced cluster variance (CR2) and its degrees of freedom."""
