"""Lateness of a 100 Hz tick beside a bare sleep loop that runs at the same time: python benchmarks/lateness.py

The run has every estimator that its cell allows, and the dashboard follows it.
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

import labstation
from labstation.estimators.registry import estimator_names
from labstation.recordings.recording import store_of

CELL, PERIOD_S, SECONDS = "lg-m50", 0.01, 60


def usable(estimator):
    try:
        labstation.check(["Rest for 1 s"], "sim", CELL, estimators=[estimator])
    except labstation.InputError:
        return False
    return True


def bare_loop(ticks):
    began, late_s = time.perf_counter(), []
    for tick in range(1, ticks + 1):
        time.sleep(max(began + tick * PERIOD_S - time.perf_counter(), 0))
        late_s.append(time.perf_counter() - began - tick * PERIOD_S)
    return np.array(late_s)


def main():
    estimators = [name for name in estimator_names() if usable(name)]
    with open("fast.txt", "w") as protocol:
        protocol.write(f"Discharge at 1C for {SECONDS + 15} s ({PERIOD_S} s period)")
    command = [sys.executable, "-m", "labstation"]
    options = ["--station", "sim", "--cell", CELL, "--speed", "1", "--out", "run.h5"]
    options += [f"--estimator={name}" for name in estimators]
    with subprocess.Popen([*command, "run", "fast.txt", *options], stdout=subprocess.DEVNULL):
        while not os.path.exists("run.h5.journal"):
            time.sleep(0.1)
        window = subprocess.Popen([*command, "gui", "run.h5", "--wait"])
        time.sleep(10)
        from_s = labstation.status("run.h5")["time_s"]
        bare_s = bare_loop(int(SECONDS / PERIOD_S))
    if window.poll() is not None:
        sys.exit("the dashboard did not stay open")
    window.terminate()
    window.wait()

    run = labstation.open("run.h5")
    time_s = run.samples.time_s.to_numpy()
    zero_s = store_of(run).checkpoint()["engine"]["progress"]["step"]["zero_s"]
    # Every deadline counts: one that was missed is as late as the next sample.
    deadlines_s = zero_s + PERIOD_S * (int(from_s / PERIOD_S) + np.arange(len(bare_s)))
    ours_s = time_s[np.searchsorted(time_s, deadlines_s - 1e-9)] - deadlines_s
    print(f"estimators: {', '.join(estimators)}")
    for name, late_s in (("labstation", ours_s), ("bare loop", bare_s)):
        median, high, worst = 1e3 * np.percentile(late_s, [50, 99, 100])
        print(f"{name:<11} median {median:.2f} ms, 99th percentile {high:.2f} ms, worst {worst:.2f} ms")
    print(f"difference at the 99th percentile: {1e3 * (np.percentile(ours_s, 99) - np.percentile(bare_s, 99)):+.2f} ms")


if __name__ == "__main__":
    if not (os.name == "nt" or sys.platform == "darwin" or os.environ.get("DISPLAY")):
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        os.chdir(scratch)
        os.environ["LABSTATION_HOME"] = scratch
        main()
