"""Cell definitions and the models that describe them."""
