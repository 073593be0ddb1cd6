"""Fit a cell's circuit to any mix of tests."""
