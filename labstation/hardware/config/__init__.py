"""Station files and instrument model files. Nothing here touches an instrument."""
