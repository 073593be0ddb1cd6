"""Recording in, result out: pure functions."""
