"""The single-particle model of a lithium cell."""
