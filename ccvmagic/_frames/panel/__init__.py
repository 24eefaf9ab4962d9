"""A panel in which units adopt a treatment and keep it: its periods, its units and their dates."""
