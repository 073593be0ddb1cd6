"""The SQLite journal that a run is written to as it happens, and the folder that holds it."""
