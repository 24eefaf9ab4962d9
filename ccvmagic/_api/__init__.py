"""The functions that a user calls: `clusterse`, `table` and `compare`."""
