"""What other programs take from a result: a run-time monitor, and failing starts."""
