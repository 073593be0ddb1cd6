"""Instrument roles, the station file, and the bench that combines the instruments."""
