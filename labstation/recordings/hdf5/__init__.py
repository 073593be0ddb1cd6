"""The file of a finished recording."""
