"""From a clean sample to what is reported: the numbers at some q and p, notes and advice."""
