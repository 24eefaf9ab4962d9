"""Where the rows are: in memory, or in a lazy engine. `table` says what a backend does."""
