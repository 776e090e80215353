"""What is random, and what counts as the event."""
