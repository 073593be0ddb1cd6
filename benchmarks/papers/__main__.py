"""Print the papers' results beside ours, as Markdown: `python -m benchmarks.papers [cao|dey|...]...`."""

from __future__ import annotations

import importlib
import sys

PARTS = ("cao", "shen", "dey", "moura", "norouzi", "peer", "measured", "cost")


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PARTS):
        sys.exit(f"There is no part named {unknown.pop()}. Choose from: {', '.join(PARTS)}.")
    for name in names or PARTS:
        for title, header, rows in importlib.import_module(f"benchmarks.papers.{name}").tables():
            widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
            lines = (header, ["-" * width for width in widths], *rows)
            print(f"{title}\n", *(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines), "", sep="\n")


main(sys.argv[1:])
