"""Models of a cell's answer to a pulse or a sine, and their fits."""
