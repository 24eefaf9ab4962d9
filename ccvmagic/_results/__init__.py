"""The objects that a user gets: `Result`, `Results` and `Specifications`."""
