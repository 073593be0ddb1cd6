"""One recording on screen: live with its controls, or finished and replayed."""
