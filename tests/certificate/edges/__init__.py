"""Pairs of claims on one box: one holds with a little to spare, and one is only just false."""

SPARE = 2.0**-8
ULP = 2.0**-52
