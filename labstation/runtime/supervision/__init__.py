"""Make the bench safe when the run's own process cannot."""
