"""The equivalent circuit: its section of a cell file, and its equations."""
