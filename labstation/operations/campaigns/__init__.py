"""Lists of runs, on several stations at once."""
