"""Trajectories in files or in memory, read frame by frame."""
