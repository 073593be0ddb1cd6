"""The papers' own experiments, on simulated cells. The tests assert on the same functions that print the tables."""
