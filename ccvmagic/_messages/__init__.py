"""What a call says on its way: refusals, and progress bars."""
