"""Cao's whole aging schedule on the simulator: its time, its memory as it goes, and its report."""

import tempfile
import time
from pathlib import Path

import psutil

import labstation

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        started_s = time.perf_counter()
        with labstation.start("aging-cao", "sim", "agm-70ah", out=Path(folder) / "cao.h5") as run:
            process = psutil.Process(run.status()["pid"])
            while (status := run.status())["status"] == "running":
                print(
                    f"day {status.get('time_s', 0) / 86400:3.0f}: {process.memory_info().rss / 1e6:.0f} MB", flush=True
                )
                time.sleep(10)
            recording = run.wait()
        print(f"{recording.status} in {time.perf_counter() - started_s:.0f} s")
        print({name: recording.results["aging"][name] for name in ("cycle_count", "fade_percent")})
        print(f"report: {labstation.report(recording, Path(folder) / 'cao.html').stat().st_size / 1e6:.1f} MB")
