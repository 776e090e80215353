"""Writes the measured tables and figures into the manual. `make bench-docs` runs it."""
