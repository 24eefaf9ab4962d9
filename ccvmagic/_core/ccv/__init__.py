"""The causal cluster variances: the paper's, from sample splits, and ours, from planes."""
