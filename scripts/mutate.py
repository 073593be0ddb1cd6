"""Show that the tests catch faults in the code that keeps a cell safe: python scripts/mutate.py [GROUP]...

mutmut changes one thing at a time in a copy of the project, and runs the tests that reach it. It needs Linux or macOS,
`pip install mutmut`, and some hours. Changes to the wording of a message are not made, as they alter no decision.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TARGET = 0.95
GROUPS = {
    "limits": (["engine/limit_check.py", "core/limits.py"], ["tests/engine"]),
    "protections": (["engine/protections/*.py"], ["tests/engine"]),
    "record": (["runtime/station_record.py", "runtime/supervision/until_off.py"], ["tests/operations"]),
    "ends": (["engine/end_check.py", "engine/trends.py"], ["tests/engine"]),
    "safing": (["hardware/bench.py", "runtime/supervision/safing.py"], ["tests/engine", "tests/hardware"]),
    "journal": (["recordings/journal/writer.py", "recordings/durable.py"], ["tests/recordings", "tests/operations"]),
}
CAUGHT = ("killed", "timeout", "segfault")
COPIED = ("labstation", "tests", "benchmarks", "config", "data", "gui", "instruments", "protocols", "schemas")


def outcomes(sources: list[str], tests: list[str], folder: Path) -> dict[str, str]:
    """Of each mutant, by its name."""
    for name in COPIED:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    settings = {
        "source_paths": ["labstation"],
        "only_mutate": [f"labstation/{source}" for source in sources],
        "also_copy": list(COPIED[1:]),
        "pytest_add_cli_args_test_selection": tests,
        "disable_mutation_types": ["string"],
    }
    table = "".join(f"{key} = {value!r}\n" for key, value in settings.items())
    (folder / "pyproject.toml").write_text(f"{(ROOT / 'pyproject.toml').read_text()}\n[tool.mutmut]\n{table}")
    mutmut = (sys.executable, "-m", "mutmut")
    subprocess.run([*mutmut, "run"], cwd=folder, check=True)
    listing = subprocess.run([*mutmut, "results", "--all=true"], cwd=folder, check=True, capture_output=True, text=True)
    return dict(re.findall(r"(\S+__mutmut_\d+): (.+)", listing.stdout))


def main() -> int:
    if unknown := set(sys.argv[1:]) - set(GROUPS):
        sys.exit(f"error: there is no group {unknown.pop()}. Choose from: {', '.join(GROUPS)}.")
    shares = []
    for group in sys.argv[1:] or GROUPS:
        folder = Path(tempfile.mkdtemp(prefix=f"mutants-{group}-"))
        counts = Counter(outcomes(*GROUPS[group], folder).values())
        shares.append(sum(counts[outcome] for outcome in CAUGHT) / counts.total())
        print(f"{group}: {shares[-1]:.1%} of {counts.total()} caught, target {TARGET:.0%}. {dict(counts)}")
        print(f"To see the others, run 'mutmut browse' in {folder}")
    return int(min(shares) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
