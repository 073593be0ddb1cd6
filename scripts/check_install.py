"""Install labstation into a clean environment outside the checkout, and use it as a new user would."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
USES = (
    ("demo", "--headless"),
    ("init", "."),
    ("check", "my-protocol", "--station", "my-station", "--cell", "my-cell"),
    ("run", "drive-cycle", "--station", "sim", "--cell", "nmc-18650", "--out", "run.h5"),
    ("report", "run.h5", "--out", "run.html"),
    ("gui", "run.h5", "--screenshot", "window.png"),
)
PRODUCTS = ("run.h5", "run.html", "window.png")


def call(*command: str | Path, cwd: Path) -> None:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment |= {"LABSTATION_HOME": str(cwd / "home"), "PIP_DISABLE_PIP_VERSION_CHECK": "1"}
    outcome = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, errors="replace")
    if outcome.returncode:
        sys.exit(f"error: this failed: {' '.join(map(str, command))}\n{outcome.stdout}{outcome.stderr}")


def check(origin: str, folder: Path) -> None:
    venv.create(folder / "env", with_pip=True, symlinks=os.name != "nt")
    programs = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
    pip = (programs / "python", "-m", "pip")
    if origin == "wheel":
        call(*pip, "wheel", "--no-deps", ROOT, cwd=folder)
    package = next(folder.glob("*.whl")) if origin == "wheel" else f"git+{ROOT.as_uri()}"
    call(*pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", package, cwd=folder)
    (lab := folder / "lab").mkdir()
    for arguments in USES:
        call(programs / "labstation", *arguments, cwd=lab)
    if missing := [name for name in PRODUCTS if not (lab / name).is_file()]:
        sys.exit(f"error: these were not written: {', '.join(missing)}")
    print(f"Installed from {origin}, the demo, a shipped protocol, a report and the window all work.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("origin", choices=("wheel", "git"), help="git installs the last commit, by a file URL")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        check(parser.parse_args().origin, Path(scratch))
