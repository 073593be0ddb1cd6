"""Time one peer and print its seconds per unit of work. `speed.py` runs this in the peers' own environment."""

import queue
import sys
import tempfile
import time
from pathlib import Path

import numpy as np


def bluesky():
    from bluesky import RunEngine
    from bluesky.plans import count
    from ophyd.sim import det

    engine, events = RunEngine({}), 1000
    engine(count([det], num=20))
    began = time.perf_counter()
    engine(count([det], num=events))
    return (time.perf_counter() - began) / events


def thevenin():
    import thevenin

    model, steps = thevenin.Prediction(), 3000
    state = thevenin.TransientState(soc=0.9, T_cell=300.0, hyst=0.0, eta_j=[0.0])
    state = model.take_step(state, 10.0, 1.0)
    began = time.perf_counter()
    for _ in range(steps):
        state = model.take_step(state, 10.0, 1.0)
    return (time.perf_counter() - began) / steps


def filterpy():
    """Eight states and one measurement. The Jacobians are constant, which favours the peer."""
    from filterpy.kalman import ExtendedKalmanFilter

    ekf, steps, jacobian = ExtendedKalmanFilter(dim_x=8, dim_z=1), 30_000, np.ones((1, 8))
    measured = np.random.default_rng(1).normal(size=(steps, 1))
    began = time.perf_counter()
    for voltage in measured:
        ekf.predict()
        ekf.update(voltage, lambda _: jacobian, lambda state: jacobian @ state)
    return (time.perf_counter() - began) / steps


def pymeasure():
    from pymeasure.experiment import Procedure, Results
    from pymeasure.experiment.listeners import Recorder

    names, rows = list("abcdefgh"), 100_000
    values = np.random.default_rng(1).normal(size=(rows, 8)).tolist()
    records = [dict(zip(names, row, strict=True)) for row in values]
    with tempfile.TemporaryDirectory() as folder:
        procedure = type("Eight", (Procedure,), {"DATA_COLUMNS": names})()
        recorder = Recorder(Results(procedure, str(Path(folder, "data.csv"))), queue.Queue())
        began = time.perf_counter()
        for record in records:
            recorder.handle(record)
        spent_s = time.perf_counter() - began
        for handler in recorder.handlers:
            handler.close()
    return spent_s / rows


if __name__ == "__main__":
    print({peer.__name__: peer for peer in (bluesky, thevenin, filterpy, pymeasure)}[sys.argv[1]]())
