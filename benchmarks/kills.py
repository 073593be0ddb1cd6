"""Kill runs at random moments, and check what is recovered and what the resumed runs do. POSIX only.

Usage: python benchmarks/kills.py [--kills 200] [--seed 1] [--jobs 3]

Every fourth run drives real drivers on the wire simulator; the others are simulated in their own process. All run in
real time. In process, two kills in three take the guardian too, as a power cut would, and then kill `recover`.
"""

import argparse
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np
import psutil

import labstation
from labstation.recordings.journal.folder import RunFolder

CELL, CURRENT_A, PERIOD_S, KILLS_PER_RUN = "nmc-18650", 2.0, 0.1, 4
PROTOCOL = {
    "period": f"{PERIOD_S} s",
    "steps": [
        {"step": f"Discharge at {CURRENT_A} A for 1.5 mAh", "save": {"taken": "last.charge"}},
        {"repeat": 3, "steps": [f"Discharge at {CURRENT_A} A for 1.5 s", "Rest for 0.5 s"]},
        f"Charge at {CURRENT_A} A until ${{taken}}",
    ],
}
# Forked from a server that has the imports done, a process starts in a fraction of the time.
CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(["labstation.operations.start", "labstation.estimators.methods.ekf"])


def begin(path, station):
    labstation.run(PROTOCOL, station, CELL, out=path, speed=1 if station == "sim" else None)


def started(function, *arguments):
    process = CONTEXT.Process(target=function, args=arguments)
    process.start()
    return process


def wait_for_ticks(path, process):
    while process.is_alive():
        with suppress(labstation.LabstationError):
            if labstation.status(path).get("pid") == process.pid:
                return
        time.sleep(0.02)


class Trial:
    def __init__(self, folder, number, seed):
        self.random = random.Random(f"{seed} {number}")
        self.path, self.on_the_wire = Path(folder, f"{number}.h5"), number % 4 == 3
        self.lost_s, self.off_s, self.problems = [], [], []

    def run(self, kills):
        with labstation.simulate("sim", CELL) if self.on_the_wire else nullcontext() as sim:
            process = started(begin, self.path, sim.station if sim else "sim")
            for _ in range(kills):
                wait_for_ticks(self.path, process)
                time.sleep(self.random.uniform(0, 2.8))
                before = self.kill(process, sim)
                process = started(labstation.resume, self.path)
                if self.random.random() < 0.25:
                    # Once more, while the file is being turned back into a journal. This one is not counted.
                    while process.is_alive() and not RunFolder(self.path).database.exists():
                        time.sleep(0.002)
                    process.kill()
                    process.join()
                    self.compare(before, labstation.recover(self.path).samples)
                    process = started(labstation.resume, self.path)
            process.join()
            self.recording = labstation.open(self.path)
            if kills:
                self.compare(before, self.recording.samples)
            true_soc = sim.state()["soc"] if sim else self.recording.samples.true_soc.iloc[-1]
        self.true_as = (true_soc - 0.5) * 2.9 * 3600
        return self

    def kill(self, process, sim):
        """Returns the rows that were recovered."""
        seen = labstation.open(self.path).samples
        # With no guardian, nothing would turn off outputs on the wire.
        is_power_cut = not sim and self.random.random() < 2 / 3
        victims = [process.pid, *(c.pid for c in psutil.Process(process.pid).children() if is_power_cut)]
        killed_at, killed_s = time.time(), time.monotonic()
        for pid in reversed(victims):
            os.kill(pid, signal.SIGKILL)
        while sim and any(sim.outputs().values()):
            time.sleep(0.005)
        self.off_s += [time.monotonic() - killed_s] if sim else []
        process.join()
        if is_power_cut:
            recovery = started(labstation.recover, self.path)
            time.sleep(self.random.uniform(0, 0.4))
            recovery.kill()
            recovery.join()
        recovered = labstation.recover(self.path).samples
        self.compare(seen, recovered)
        last = labstation.status(self.path)
        # From the kill back to the last sync, and from there, at most a tick, back to the last row.
        self.lost_s.append(max(killed_at - last["updated"], 0.0) + PERIOD_S + last["time_s"] - recovered.time_s.max())
        return recovered

    def compare(self, earlier, later):
        if not later[: len(earlier)].equals(earlier):
            self.problems.append("rows were lost or changed")
        if not (np.diff(later.time_s) > 0).all():
            self.problems.append("rows are duplicated or out of order")

    def judge(self, unbroken):
        """The error in charge per kill, in seconds' worth: as counted, and as the simulated cell felt it."""
        columns, kills = ["step", "cycle", "mode", "ended_by"], len(self.lost_s)
        steps, expected = self.recording.steps, unbroken.recording.steps
        if self.recording.status != "completed" or not steps[columns].equals(expected[columns]):
            self.problems.append(f"it did other steps: {self.recording.attributes['reason']}")
            return np.inf, np.inf
        counted_s = np.abs(steps.ah - expected.ah).sum() * 3600 / CURRENT_A / kills
        true_s = abs(self.true_as - unbroken.true_as) / CURRENT_A / kills
        if max(counted_s, true_s, *self.lost_s) > 1:
            self.problems.append("over a second is lost")
        return counted_s, true_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("kills", 200), ("seed", 1), ("jobs", 3)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(options.jobs) as pool:
        os.environ["LABSTATION_HOME"] = folder
        references = pool.map(lambda number: Trial(folder, number, 0).run(0), (-4, -1))
        unbroken = {trial.on_the_wire: trial for trial in references}
        numbers = range(-(-options.kills // KILLS_PER_RUN))
        trials = list(pool.map(lambda number: Trial(folder, number, options.seed).run(KILLS_PER_RUN), numbers))
        for on_the_wire, title in ((False, "in process"), (True, "on the wire")):
            if group := [trial for trial in trials if trial.on_the_wire == on_the_wire]:
                counted_s, true_s = np.max([trial.judge(unbroken[on_the_wire]) for trial in group], axis=0)
                lost_s = [seconds for trial in group for seconds in trial.lost_s]
                off_s = [seconds for trial in group for seconds in trial.off_s]
                print(f"{title}: {len(lost_s)} kills; at worst {max(lost_s):.2f} s of rows lost;", end=" ")
                print(f"charge off per kill by {counted_s:.2f} s as counted and {true_s:.2f} s in the cell", end="")
                print(f"; outputs off within {max(off_s):.2f} s" if off_s else "")
        problems = [f"run {trial.path.stem}: {problem}" for trial in trials for problem in trial.problems]
    print("\n".join(problems) or "no row was duplicated, reordered or changed, and every run did the same steps")
    return bool(problems)


if __name__ == "__main__":
    sys.exit(main())
