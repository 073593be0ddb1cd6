"""Set up `.venv`, then run the demo or, with `test`, every check. Needs the standard library only."""

from __future__ import annotations

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(PROGRAMS / "python")
# What Qt's wheel expects of a Debian or Ubuntu system.
QT_LIBRARIES = (
    "libegl1 libgl1 libdbus-1-3 libfontconfig1 libglib2.0-0 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 "
    "libxcb-keysyms1 libxcb-shape0 fonts-dejavu-core"
)
CHECKS = (
    ("ruff", "check", "."),
    ("ruff", "format", "--check", "."),
    ("lint-imports",),
    ("mypy",),
    ("python", "scripts/check_install.py", "wheel"),
    # More workers than cores, as many tests wait for instruments or other processes.
    ("pytest", "-n", "4", "--dist", "worksteal", "-q"),
)


def succeeds(*command: str, quiet: bool = False, cwd: Path = ROOT) -> bool:
    return subprocess.run(command, cwd=cwd, capture_output=quiet, check=False).returncode == 0


def install(extras: str) -> None:
    """Skipped when the same requirements were installed before."""
    wanted = hashlib.sha256(b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt")))
    stamp = ENVIRONMENT / f"installed{extras}-{wanted.hexdigest()[:16]}"
    if stamp.exists():
        return
    print("Installing labstation into .venv. This takes a minute or two, once.", flush=True)
    if not shutil.which("pip", path=str(PROGRAMS)):
        try:
            venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
        except (OSError, subprocess.CalledProcessError) as error:
            sys.exit(f"error: .venv cannot be made ({error}). On Debian or Ubuntu: sudo apt install python3-venv")
    pip = (PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", f".{extras}")
    if not succeeds(*pip, "--constraint", "constraints.txt"):
        print("The tested versions do not install on this Python. Trying the newest that do.", flush=True)
        if not succeeds(*pip):
            sys.exit("error: the installation failed. See pip's message above, and check the network.")
    stamp.touch()


def provide_qt_libraries() -> None:
    if sys.platform != "linux" or succeeds(PYTHON, "-c", "import PySide6.QtWidgets", quiet=True):
        return
    if os.geteuid() != 0 or not shutil.which("apt-get"):
        sys.exit(f"error: the tests need Qt's system libraries. On Debian or Ubuntu: sudo apt install {QT_LIBRARIES}")
    print("Installing Qt's system libraries.", flush=True)
    os.environ["DEBIAN_FRONTEND"] = "noninteractive"
    succeeds("apt-get", "update", "-qq")
    succeeds("apt-get", "install", "-qq", "--yes", "--no-install-recommends", *QT_LIBRARIES.split())


def test(pytest_arguments: list[str]) -> int:
    install("[dev]")
    provide_qt_libraries()
    failed = []
    for program, *arguments in CHECKS:
        print(f"\n$ {program} {' '.join(arguments)}", flush=True)
        if not succeeds(str(PROGRAMS / program), *arguments, *(pytest_arguments if program == "pytest" else ())):
            failed.append(program)
    if failed:
        print(f"error: these checks failed: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


def demo(arguments: list[str]) -> int:
    install("")
    process = subprocess.Popen([PYTHON, "-m", "labstation", "demo", *arguments])
    while True:
        try:
            status = process.wait()
            break
        except KeyboardInterrupt:
            continue  # The demo has had the same Ctrl-C, and is finishing its recording.
    activate = r".venv\Scripts\activate" if os.name == "nt" else "source .venv/bin/activate"
    print(f"\nTo use the labstation command yourself: {activate}")
    return status


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this script is what an older Python meets first)
        sys.exit("error: labstation needs Python 3.11 or later.")
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go on to the demo or to pytest.")
    parser.add_argument("task", nargs="?", choices=("demo", "test"), default="demo")
    options, rest = parser.parse_known_args()
    return test(rest) if options.task == "test" else demo(rest)


if __name__ == "__main__":
    sys.exit(main())
