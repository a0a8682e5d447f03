"""Changes several objects and does the locking for them."""
