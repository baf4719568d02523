"""Trading hours and contracts, and the day to which each record belongs."""
