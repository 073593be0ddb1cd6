"""Run eight simulated stations at 10 Hz in real time, as one campaign, and count the ticks that they miss.

Usage: python benchmarks/eight_stations.py [SECONDS]
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import labstation
from labstation.core.library import find

STATIONS, PERIOD_S = 8, 0.1


def main(seconds: float = 60.0) -> int:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["LABSTATION_HOME"] = folder
        names = [f"sim-{number}" for number in range(1, STATIONS + 1)]
        for name in names:
            Path(folder, f"{name}.yaml").write_text(
                find("station", "sim").read_text("utf-8").replace("name: sim", f"name: {name}"), "utf-8"
            )
        steps = [f"{way} at C/2 for {seconds / 2} s ({PERIOD_S} s period)" for way in ("Discharge", "Charge")]
        file = Path(folder, "eight.yaml")
        file.write_text(f"cell: nmc-18650\nspeed: 1\nprotocol: {steps}\nruns: [{{sweep: {{station: {names}}}}}]")
        started_s = time.monotonic()
        campaign = labstation.campaign(file, out=Path(folder, "out"))
        print(f"{campaign.status} in {time.monotonic() - started_s:.0f} s on {os.cpu_count()} cores")
        print("station  rows  missed  jitter:  median  99 %  worst (ms)")
        missed = 0
        for run in campaign.recordings:
            samples, attributes = run.samples, run.attributes
            # Each step has a grid of its own, after one early sample.
            times_s = [step.time_s.to_numpy()[1:] for _, step in samples.groupby("step")]
            jitter_ms = np.concatenate([np.abs(np.diff(t) - PERIOD_S) * 1e3 for t in times_s])
            median, high, worst = np.percentile(jitter_ms, [50, 99, 100])
            missed += attributes["missed_ticks"]
            print(
                f"{attributes['station']:7} {len(samples):5} {attributes['missed_ticks']:7} "
                f"{median:16.2f} {high:5.1f} {worst:6.1f}"
            )
        print(f"{missed} of {STATIONS * seconds / PERIOD_S:.0f} ticks missed")
        return campaign.status != "completed"


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
