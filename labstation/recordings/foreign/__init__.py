"""Files that something else recorded. `importers.read_foreign` is the way in."""
