"""Moves that draw new particles above a level."""
