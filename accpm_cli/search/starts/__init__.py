"""Starts that fail in simulation: the other side of every proof about the whole ROI."""
