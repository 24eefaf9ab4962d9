"""The variances: a file for each formula of docs/methods.md."""
