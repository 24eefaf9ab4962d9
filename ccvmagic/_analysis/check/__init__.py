"""Look for evidence that treatment was not assigned row by row, in a bounded sample of the frame.

One question is asked of several groupings: do the rows of a group share the treatment, beyond
chance? Nothing here looks at the outcome.
"""
