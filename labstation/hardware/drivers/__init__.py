"""Generic drivers. What differs between instruments of one kind is in their model files."""
