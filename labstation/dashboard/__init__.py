"""The window. It reads the journal, so what it plots is what is on disk."""
