"""The record of a run, and the estimates read from it."""
