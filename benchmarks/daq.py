"""DAQ input at 500 kS/s in all, through nidaqmx's own classes: overruns, and the share of a core that it takes.

    python benchmarks/daq.py [SECONDS]

The simulated board runs in another process, so only the driver's work, and its end of the link, is counted.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from labstation.core.clock import RealClock
from labstation.core.sample import Setpoint
from labstation.runtime.connection import connect
from labstation.runtime.plan import make_plan

CHANNELS, RATE_HZ, TICK_S = 8, 62_500, 0.01
STATION = f"""
name: daq-benchmark
instruments:
  load: {{model: bk-8600, address: FILL-IN}}
  daq:
    model: ni-daq
    address: FILL-IN
    rate: {RATE_HZ} Hz
    current: {{channel: ai0, shunt: 1 mOhm}}
    voltage: ai1
    thermocouples: [ai2, ai3, ai4, ai5]
    cells: [ai6]
  pressure: {{model: ni-daq, channel: ai7, span: [0 psi, 15 psi]}}
"""


def measure(station: Path, seconds: float) -> None:
    with connect(make_plan(["Rest for 1 s"], station, "nmc-18650"), RealClock()) as (bench, _):
        bench.apply(Setpoint(-1.0, 2.5))
        acquisition = bench.daq.input
        first, began_s, began_cpu_s, oldest_s = acquisition.taken, time.perf_counter(), time.process_time(), 0.0
        while (elapsed_s := time.perf_counter() - began_s) < seconds:
            time.sleep(TICK_S - elapsed_s % TICK_S)
            # An overrun would raise here.
            oldest_s = max(oldest_s, bench.read().age_s)
        share = (time.process_time() - began_cpu_s) / elapsed_s
        per_s = CHANNELS * (acquisition.taken - first) / elapsed_s
        bench.make_safe()
    print(f"{per_s / 1e3:.0f} kS/s for {elapsed_s:.0f} s at a tick of {TICK_S:g} s, with no overrun")
    print(f"{share:.1%} of one core (target: under 50 %); oldest reading {oldest_s * 1e3:.1f} ms")


def main(seconds: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        wanted, served = Path(folder, "wanted.yaml"), Path(folder, "served.yaml")
        wanted.write_text(STATION, encoding="utf-8")
        command = [sys.executable, "-m", "labstation", "simulate", "--station", wanted, "--cell", "nmc-18650"]
        with subprocess.Popen([*command, "--out", served], stdout=subprocess.PIPE, text=True) as simulator:
            try:
                next(line for line in simulator.stdout if line.startswith("Serving"))
                measure(served, seconds)
            finally:
                simulator.terminate()


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 20.0)
