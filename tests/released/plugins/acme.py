"""Both kinds of plug-in, written against release 0.1: a load and a meter on a 3.7 V, 0.1 ohm cell, and an estimator."""

import numpy as np

from labstation.core.errors import InstrumentError
from labstation.core.sample import OFF, Setpoint
from labstation.estimators.interface import CURRENT, OWN_STATE, TIME, Estimator, interval
from labstation.hardware.roles import Reading


class Load:
    setpoint: Setpoint = OFF

    def __init__(self, given):
        if given.role != "load" or not given.entry.timeout > 0 or given.model.settings:
            raise InstrumentError("this is a load with no settings")
        self.identity = f"Acme,{given.entry.options['size']},{given.entry.address}"
        self._note = given.note

    def drive(self, setpoint):
        self._note("acme", f"drawing {-setpoint.current_a:g} A")
        Load.setpoint = setpoint

    def off(self):
        Load.setpoint = OFF

    def measure(self):
        return Reading(Load.setpoint.current_a, 3.7 + 0.1 * Load.setpoint.current_a)

    def close(self):
        pass


class Meter:
    identity = "Acme,meter,1"
    other_channels = ("tab_v",)

    def __init__(self, given):
        pass

    def measure(self):
        return Reading(Load.setpoint.current_a, 3.7 + 0.1 * Load.setpoint.current_a, others=(0.25,))

    def close(self):
        pass


class Passed(Estimator):
    quantities = ("passed_ah", "tab_v")

    def __init__(self, cell, channels, soc):
        self.state = np.zeros(OWN_STATE + 1)
        self._tab = channels.index("tab_v") if "tab_v" in channels else None

    def update(self, rows, out):
        for row, result in zip(rows, out, strict=True):
            dt_s, mean_a = interval(self.state, row[TIME], row[CURRENT])
            self.state[OWN_STATE] += mean_a * dt_s / 3600
            result[:] = self.state[OWN_STATE], np.nan if self._tab is None else row[self._tab]
