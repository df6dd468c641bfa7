"""Sublevel sets: P is shaped for size, and ever larger sets of it are proved."""
