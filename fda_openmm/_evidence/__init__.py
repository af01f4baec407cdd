"""Holding a Model against what the simulation left behind: forces, logs and the frames."""
