"""What is held, and whether it has changed."""
