"""The estimators, on numpy and scipy alone. Each formula of the docs has its file.

Variances are those of the estimate; the paper's are N times larger. Arrays by cell end in the axes
(arm, cluster), with the control arm first. A treatment that has no arms has one cell a cluster.
"""
