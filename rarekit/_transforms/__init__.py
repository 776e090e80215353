"""Maps from a standard normal to a SciPy distribution, accurate in both tails and fast."""
