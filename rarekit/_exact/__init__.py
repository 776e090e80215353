"""Exact sampling by branching forests and coupling from the past."""
