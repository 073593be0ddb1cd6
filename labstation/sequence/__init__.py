"""The protocol language: step sentences, expressions, and the loops that join them."""
