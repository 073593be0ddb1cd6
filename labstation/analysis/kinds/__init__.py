"""One module per analysis: `water_loss.py` is `water-loss`, and the first line of its docstring describes it.

Each has `Options`, a `Section` whose fields are described, and `analyze(store, cell, options) -> Result`.
`cell` is None for a file that does not say which cell it is of.
"""
