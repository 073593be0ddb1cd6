"""Bytes to and from an instrument, with retries."""
