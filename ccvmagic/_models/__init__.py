"""A regression that another library has fitted, turned into the call that a formula would make.

No library is imported here. Each has one adapter, which reads the model that it is given.
"""
