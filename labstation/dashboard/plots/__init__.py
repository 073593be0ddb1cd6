"""Drawing, at a cost that does not grow with the run."""
