"""A bench with a physical cell on it."""
