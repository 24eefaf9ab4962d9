"""The regression's columns: its terms, treatment, controls, fixed effects and instruments."""
