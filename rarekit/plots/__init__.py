"""Plots, as scikit-learn Display classes. They need Matplotlib."""
