"""The estimators of "When Should You Adjust Standard Errors for Clustering?".

    sections 3.2 and 5   the robust and cluster variances   robust_and_cluster.py
    sections 4.1, 4.2    the CCV for least squares          ccv_ols.py
    section 4.3          the two-stage cluster bootstrap    tscb.py
    section 5            the CCV for fixed effects          ccv_fixed_effects.py

`summing.py` reads the rows for them. They also serve a regression that has controls, weights or
groups of rows as units, with W̃, the treatment net of all else, in place of W − W̄. That is ours.
"""
