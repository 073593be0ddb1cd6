"""Time how soon the outputs are off after each kind of trouble, with real drivers on the wire simulator. POSIX only.

Usage: python benchmarks/outputs_off.py [TIMES]
"""

import os
import random
import signal
import statistics
import sys
import tempfile
import threading
import time
from pathlib import Path

import labstation


def emergency(live):
    threading.Thread(target=labstation.emergency_stop, args=(live.path,)).start()


def signalled(number):
    return lambda live: os.kill(live.status()["pid"], number)


TROUBLES = {
    "emergency stop": [emergency],
    "emergency stop of a frozen run": [signalled(signal.SIGSTOP), emergency],
    "SIGKILL": [signalled(signal.SIGKILL)],
    "SIGSTOP": [signalled(signal.SIGSTOP)],
}


def seconds_until_off(sim, path, actions, way):
    live = labstation.start([f"{way} at C/2 for 10 min (1 min period)"], sim.station, "nmc-18650", out=path)
    while not any(sim.outputs().values()):
        time.sleep(0.01)
    time.sleep(random.uniform(0.5, 1.5))
    started_s = time.perf_counter()
    for action in actions:
        action(live)
    while any(sim.outputs().values()):
        time.sleep(0.002)
    taken_s = time.perf_counter() - started_s
    live.wait()
    return taken_s


def main(times=6):
    random.seed(1)
    with tempfile.TemporaryDirectory() as folder, labstation.simulate("sim", "nmc-18650") as sim:
        os.environ["LABSTATION_HOME"] = folder
        for name, actions in TROUBLES.items():
            taken_s = [
                seconds_until_off(sim, Path(folder, f"{name} {n}.h5"), actions, ("Charge", "Discharge")[n % 2])
                for n in range(times)
            ]
            print(f"{name:32} median {statistics.median(taken_s):.3f} s, worst {max(taken_s):.3f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
