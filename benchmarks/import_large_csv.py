"""Time and memory of `labstation import` on CSV files of 1 and 10 million rows.

Usage: python benchmarks/import_large_csv.py [ROWS]
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import labstation

BLOCK = 100_000


def write_csv(path, rows):
    noise = np.random.default_rng(1)
    with path.open("w") as file:
        file.write("Time (s),Current (mA),Voltage (V),Temperature (degC),Step\n")
        for start in range(0, rows, BLOCK):
            index = np.arange(start, min(start + BLOCK, rows))
            step = index // 5000
            current_ma = np.array([0, 1500, 0, -1500])[step % 4] + noise.normal(0, 1, len(index))
            voltage_v = 3.7 + 5e-5 * current_ma + noise.normal(0, 2e-4, len(index))
            columns = (index / 10, current_ma, voltage_v, 25 + noise.normal(0, 0.1, len(index)), step % 4 + 1)
            file.writelines(map("{:.1f},{:.2f},{:.5f},{:.2f},{}\n".format, *(column.tolist() for column in columns)))


def measure(csv, out):
    """CPU seconds and the most resident memory, in MB."""
    command = [sys.executable, "-m", "labstation", "import", csv, "--out", out]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    cpu_s = peak_mb = 0.0
    while process.poll() is None:
        with suppress(psutil.Error):
            cpu_s, peak_mb = sum(process.cpu_times()[:2]), max(peak_mb, process.memory_info().rss / 1e6)
        time.sleep(0.02)
    assert process.returncode == 0
    return cpu_s, peak_mb


def main():
    most = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000
    times = []
    for rows in (most // 10, most):
        with tempfile.TemporaryDirectory() as folder:
            csv, out = Path(folder, "big.csv"), Path(folder, "big.h5")
            write_csv(csv, rows)
            cpu_s, peak_mb = measure(csv, out)
            assert len(labstation.open(out).steps) == -(-rows // 5000)
            print(
                f"{rows:>11,} rows, {csv.stat().st_size / 1e6:.0f} MB: {cpu_s:.1f} s of CPU, {peak_mb:.0f} MB at most"
            )
            times.append(cpu_s)
    print(f"Ten times the rows took {times[1] / times[0]:.1f} times as long.")


if __name__ == "__main__":
    main()
