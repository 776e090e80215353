"""The one door to the user's functions: counting, journal, workers and path dynamics."""
