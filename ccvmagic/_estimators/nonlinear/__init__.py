"""Logit, probit and Poisson regressions, and their average marginal effects."""
