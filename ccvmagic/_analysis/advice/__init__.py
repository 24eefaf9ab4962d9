"""Which standard error to report, why, and what casts doubt on it. Nothing here reads rows."""
