"""What guards a cell beyond its plain limits. Each check says why the run must trip, or nothing."""
