"""The user's own V: where it fails, and the highest level of it that can be proved."""
