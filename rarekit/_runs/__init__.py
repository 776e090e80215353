"""The algorithms. A run advances by steps, and holds a consistent state between them."""
