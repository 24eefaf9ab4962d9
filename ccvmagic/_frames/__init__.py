"""From a user's frame to clean rows. The frame is only read, and every dropped row is counted."""
