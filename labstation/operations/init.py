"""Lay out a lab folder with files to edit."""

import os
import re
import shutil
from pathlib import Path

from labstation.core.errors import writing_to
from labstation.core.library import PathLike, shipped_root

_COPIES = {
    "config/stations/my-station.yaml": "config/stations/sim.yaml",
    "config/cells/my-cell.yaml": "config/cells/nmc-18650.yaml",
    "protocols/my-protocol.yaml": "protocols/demo.yaml",
}
_EMPTY = ("config/campaigns", "instruments", "data/profiles", "runs")


def init(folder: PathLike) -> list[Path]:
    """Returns the files that it made. One that is already there is left as it is."""
    root, made = Path(folder), []
    with writing_to(root):
        for name in _EMPTY:
            (root / name).mkdir(parents=True, exist_ok=True)
        if not (root / "schemas").exists():
            shutil.copytree(shipped_root() / "schemas", root / "schemas", copy_function=shutil.copyfile)
        for name, original in _COPIES.items():
            if not (path := root / name).exists():
                text = (shipped_root() / original).read_text(encoding="utf-8")
                schema = os.path.relpath(root / "schemas" / f"{path.stem.removeprefix('my-')}.schema.json", path.parent)
                text = f"# yaml-language-server: $schema={Path(schema).as_posix()}\n{text}"
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(re.sub(r"(?m)^name: .*", f"name: {path.stem}", text), encoding="utf-8")
                made.append(path)
    return made
