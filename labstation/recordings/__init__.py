"""Recordings: the journal of a live run, the HDF5 file made from it, and other cyclers' files."""
