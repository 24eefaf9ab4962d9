"""The estimators: numpy only. Variances are those of the estimate; the paper's are N times larger.

Arrays of cells end in the axes (arm, cluster), with the control arm first.
"""
