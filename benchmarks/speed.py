"""Measure labstation beside its peers, in one run: python benchmarks/speed.py [tick replay recording start]"""

import os
import subprocess
import sys
import tempfile
import time
import venv
from datetime import datetime
from pathlib import Path

import numpy as np

import labstation
from labstation.recordings.journal.writer import Journal
from labstation.recordings.memory_store import MemoryStore

HERE = Path(__file__).resolve().parent
PEERS = Path(os.environ.get("LABSTATION_PEERS", HERE / ".peers"))
PEER_PYTHON = str(PEERS / ("Scripts" if os.name == "nt" else "bin") / "python")
ROUNDS = 3


def install_peers():
    if not (PEERS / "installed").exists():
        print("Installing the peers in an environment of their own.", flush=True)
        venv.create(PEERS, with_pip=True)
        packages = ("bluesky", "ophyd", "thevenin", "filterpy", "pymeasure")
        subprocess.run([PEER_PYTHON, "-m", "pip", "install", "--quiet", *packages], check=True)
        (PEERS / "installed").touch()


def peer(name):
    def measure():
        printed = subprocess.run([PEER_PYTHON, HERE / "peers.py", name], check=True, capture_output=True, text=True)
        return float(printed.stdout.split()[-1])

    return measure


def timed(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def compare(work, ours, **peers):
    """Each peer is a way to measure it and a target. All are run in turn, and the best round of each counts."""
    ours()
    rounds = [[ours(), *(measure() for measure, _ in peers.values())] for _ in range(ROUNDS)]
    ours_s, *peers_s = np.min(rounds, axis=0)
    for (name, (_, target)), peer_s in zip(peers.items(), peers_s, strict=True):
        ratio, verdict = peer_s / ours_s, "met" if peer_s / ours_s >= target else "MISSED"
        print(f"{work:<22}{shown(ours_s):>10}  {name:<10}{shown(peer_s):>10}{ratio:8.1f}x  target {target}x {verdict}")


def shown(seconds):
    return f"{seconds * 1e6:.3g} us" if seconds < 1e-3 else f"{seconds * 1e3:.3g} ms"


def tick():
    """From a run's first event to its last, over its rows: bench, limits, ekf and the synced journal."""
    cycle = ["Charge at C/2 to 4.2 V until C/20", "Rest for 1 h", "Discharge at C/2 until 3 V", "Rest for 1 h"]
    whole_s = []

    def ours():
        began = time.perf_counter()
        run = labstation.run([{"repeat": 12, "steps": cycle}], "sim", "nmc-18650", estimators=["ekf"])
        spent_s, rows = time.perf_counter() - began, len(run.samples)
        whole_s.append(spent_s / rows)
        first, *_, last = map(datetime.fromisoformat, run.events.utc)
        return (last - first).total_seconds() / rows

    compare("whole tick", ours, Bluesky=(peer("bluesky"), 150), thevenin=(peer("thevenin"), 10))
    print(f"with checks, forecast and the HDF5 file: {shown(min(whole_s))} a row")


def replay():
    """The whole of `replay` on a recording in memory, scoring included."""
    rows = 1_000_000
    time_s = np.arange(rows, dtype=float)
    current_a = 20 * np.sign(np.sin(time_s / 60))
    noise_v = np.random.default_rng(1).normal(0, 0.005, rows)
    table = {"time_s": time_s, "current_a": current_a, "voltage_v": 12.2 + 0.01 * current_a + noise_v}
    recording = labstation.Recording(MemoryStore(table))

    def ours():
        return timed(lambda: labstation.replay(recording, "agm-70ah", estimators=["joint-ekf"])) / rows

    compare("joint-ekf in replay", ours, filterpy=(peer("filterpy"), 30))


def recording():
    """Synced every thousand rows, far more often than a run does, and timed until the last is on disk."""
    rows = np.random.default_rng(1).normal(size=(300_000, 8)).tolist()

    def write():
        journal = Journal(Path(tempfile.mkdtemp(dir="."), "journal"), list("abcdefgh"), patience_s=60)
        for number, row in enumerate(rows):
            journal.append(row)
            if not number % 1000:
                journal.sync()
        journal.close()

    compare("recording a row", lambda: timed(write) / len(rows), PyMeasure=(peer("pymeasure"), 3))


def start():
    def python(*arguments):
        return lambda: timed(lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True))

    for command in ("--help", "status"):
        pandas = (python("-c", "import pandas"), 1)
        compare(f"labstation {command}", python("-m", "labstation", command), pandas=pandas)


if __name__ == "__main__":
    benchmarks = {benchmark.__name__: benchmark for benchmark in (tick, replay, recording, start)}
    install_peers()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        os.environ["LABSTATION_HOME"] = scratch
        for name in sys.argv[1:] or benchmarks:
            benchmarks[name]()
        os.chdir(HERE)
