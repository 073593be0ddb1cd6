"""Draw figures, and put them on a page."""
