"""Read the rows for the last time: from a call to an analysis for each outcome and effect."""
