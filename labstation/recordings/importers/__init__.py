"""Files that something else recorded. `convert.import_store` is the way in."""
