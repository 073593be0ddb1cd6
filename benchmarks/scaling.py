"""Time and peak memory of each command at ten times the size: python benchmarks/scaling.py [ROWS]"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

CYCLE = "[Charge at 1C to 4.1 V for 1 h, Rest for 1000 s, Discharge at C/4 for 1 h, Rest for 1800 s]"
ROWS_PER_CYCLE = 10_000
COMMANDS = {
    "run": "run cycles.yaml --station sim --cell cell.yaml --out run.h5",
    "replay": "replay run.h5 --cell cell.yaml --out replayed.h5",
    "analyze": "analyze capacity run.h5",
    "report": "report run.h5 --out run.html",
    "export": "export run.h5 --out run.csv",
}
CELL = """
name: large
chemistry: li-ion
capacity: 2.9 Ah
limits: {min_voltage: 2.45 V, max_voltage: 4.25 V, max_charge_current: 3 A, max_discharge_current: 20 A}
model: {soc: [0, 0.1, 1], ocv_v: [2.6, 3.4, 4.2], r0_ohm: 0.03, rc: [{r_ohm: 0.02, tau_s: 60}]}
"""


def measure(command, folder):
    """Seconds, and the most megabytes that the process held."""
    began, peak = time.perf_counter(), 0
    arguments = [sys.executable, "-m", "labstation", *command.split()]
    process = psutil.Popen(
        arguments, cwd=folder, stdout=subprocess.DEVNULL, env=os.environ | {"LABSTATION_HOME": folder}
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        sys.exit(f"{command} failed")
    return time.perf_counter() - began, peak / 1e6


def at_size(rows):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cell.yaml").write_text(CELL)
        Path(folder, "cycles.yaml").write_text(f"steps: [{{repeat: {rows // ROWS_PER_CYCLE}, steps: {CYCLE}}}]")
        figures = {name: measure(command, folder) for name, command in COMMANDS.items()}
        print(f"{rows:,} rows: the report has {Path(folder, 'run.html').stat().st_size / 1e6:.2f} MB", flush=True)
        return figures


if __name__ == "__main__":
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    at_size(2 * ROWS_PER_CYCLE)  # Compiles the kernels.
    small, large = at_size(rows), at_size(10 * rows)
    for name in COMMANDS:
        (small_s, small_mb), (large_s, large_mb) = small[name], large[name]
        times = f"{small_s:7.1f} s {large_s:7.1f} s {large_s / small_s:5.1f}x"
        print(f"{name:<8}{times}   {small_mb:6.0f} MB {large_mb:6.0f} MB {large_mb / small_mb:5.2f}x")
