"""From a frame to a clean sample. Every rule of reading is written once, in this folder.

`reading` has the order of the steps. Under it, `values` says what a name, an expression or a stored
value means, and `columns` which columns the regression has. The `backends` hold the rows: they
compute what they are told to, and take grouped sums.
"""
