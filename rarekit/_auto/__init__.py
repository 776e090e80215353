"""Choosing and sizing an estimator for a problem and a budget."""
