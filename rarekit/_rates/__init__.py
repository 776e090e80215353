"""Rates of escape from a home state, and mean times."""
