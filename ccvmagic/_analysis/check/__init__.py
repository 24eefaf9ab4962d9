"""Look for signs that treatment was not assigned row by row, in a bounded sample of the frame.

The signs never look at the outcome, so the advice cannot follow the result.
"""
