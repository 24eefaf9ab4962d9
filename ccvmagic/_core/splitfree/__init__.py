"""The split-free causal cluster variance, from a plane in each cluster. It is ours."""
