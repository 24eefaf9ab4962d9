"""The variances: a file for each formula of the docs."""
