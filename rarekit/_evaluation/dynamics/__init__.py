"""Simulation of paths: one loop for each way to give the dynamics."""
