"""Staggered adoption: the imputation estimator, and that of Callaway and Sant'Anna."""
