"""Shen's model of a lead-acid cell."""
