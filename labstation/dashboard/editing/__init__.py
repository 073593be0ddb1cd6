"""Editors of protocols, cells and stations. A file's text is the only copy of what it says."""
