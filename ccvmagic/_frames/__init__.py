"""From a frame to a clean sample. Every rule of reading is written once, in this folder.

`reading` has the order of the steps, and `evaluating` what an expression means. The backends below
hold the rows: they compute what they are told to, and take grouped sums.
"""
