"""What the analyses of pressure and water loss share."""
