"""Results and checkpoints on disk, as arrays and JSON."""
