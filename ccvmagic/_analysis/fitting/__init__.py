"""Read the rows for the last time: from a call to the analysis of each of its cells."""
