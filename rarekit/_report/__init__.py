"""The report of a fit, as text and as one HTML page."""
