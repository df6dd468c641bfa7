"""Figures from a certificate alone."""
