"""Filters and observers that the methods are built from."""
