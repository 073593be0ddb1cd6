"""The circuit's voltage on all rows at once, with its derivatives. The equations are those of `circuit.step`."""

from collections.abc import Set

import numpy as np

from labstation.analysis.fitting.rows import Rows
from labstation.analysis.fitting.unknowns import COLDNESS_AT_ZERO, KNOTS, LAGS, OCV_KNOTS, PAIRS, Unknowns
from labstation.cells.circuit import equations as circuit
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.core.units import ZERO_CELSIUS_K

_NUDGE, _SOC_NUDGE = 1e-3, 5e-4


@kernel
def _relax(kept: Floats, added: Floats) -> None:
    """In place: each row gains a share of the row before."""
    for row in range(1, added.shape[0]):
        for column in range(added.shape[1]):
            added[row, column] += kept[row] * added[row - 1, column]


def _relaxed(kept: Floats, added: Floats) -> Floats:
    _relax(kept, added.reshape(len(added), -1))
    return added


def _weights(soc: Floats, knots: Floats) -> Floats:
    """The share of each knot in a table's value at each row."""
    position = np.interp(soc, knots, np.arange(len(knots)))
    below, rows = np.minimum(position.astype(int), len(knots) - 2), np.arange(len(soc))
    weights = np.zeros((len(soc), len(knots)))
    weights[rows, below], weights[rows, below + 1] = 1 + below - position, position - below
    return weights


class Response:
    def __init__(self, rows: Rows, unknowns: Unknowns, capacity_as: float) -> None:
        self.rows, self.unknowns, self._capacity_as = rows, unknowns, capacity_as
        self._cold = (1 / (rows.temperature_c + ZERO_CELSIUS_K) - 1 / (25 + ZERO_CELSIUS_K)) / COLDNESS_AT_ZERO
        self._chill = np.maximum(1 - np.maximum(rows.temperature_c, circuit.COLDEST_C) / circuit.REFERENCE_C, 0.0)
        self._on_charge = rows.current_a > circuit.LEAST_CHARGE_RATE * capacity_as
        self._ramp_a = rows.current_a - rows.mean_a
        self._steady_lags: dict[float, tuple[Floats, Floats, Floats]] = {}

    def voltage(self, values: Floats, without: Set[str]) -> Floats:
        """`without` names the elements that the circuit does not have."""
        return self._evaluate(self.unknowns.named(values), without, 0.0, None)

    def linearised(self, values: Floats, without: Set[str]) -> tuple[Floats, Floats]:
        """The voltage, and its derivative by each unknown."""
        places, named = self.unknowns.places, self.unknowns.named(values)
        found: dict[str, Floats] = {}
        volts = self._evaluate(named, without, 0.0, found)
        # Diffusion acts through the surface, on which the voltage depends all but at once.
        by_surface = (self._evaluate(named, without, _SOC_NUDGE, None) - volts) / _SOC_NUDGE
        jacobian = np.zeros((len(volts), len(values)))
        for name, columns in found.items():
            columns = columns.reshape(len(volts), -1)
            jacobian[:, places[name]] = columns * by_surface[:, None] if name.startswith(LAGS) else columns

        def by(name: str, nudge: float) -> Floats:
            return (self._evaluate(named | {name: named[name] + nudge}, without, 0.0, None) - volts) / nudge

        shapes = [f"{name} tau" for name in (*PAIRS, *LAGS) if name not in without] + ["hysteresis soc"]
        shapes += ["knee", "capacitance"] * ("transfer" not in without) + ["response"] * ("response" not in without)
        for name in [*shapes, "shortfall", *["stranded"] * ("cold" not in without)]:
            jacobian[:, places[name].start] = by(name, _NUDGE)
        # Each part has these to itself, so one nudge serves them all.
        by_soc, own = by("start", -_SOC_NUDGE), np.arange(len(volts))
        jacobian[own, places["start"].start + self.rows.part] = by_soc
        jacobian[own, places["stretch"].start + self.rows.part] = by_soc * self.rows.soc * self.rows.is_slow_charge
        return volts, jacobian

    def _lag(self, tau_s: Floats) -> tuple[Floats, Floats, Floats]:
        """For each row: the share of its state that a lag keeps, the share that it moves, and its current."""
        if len(tau_s) == 1 and (known := self._steady_lags.get(tau_s.item())):
            return known
        periods = np.maximum(self.rows.dt_s / tau_s, 1e-7)
        share = -np.expm1(-periods)
        lag = (1 - share) * self.rows.carries, share, self.rows.mean_a + self._ramp_a * (2 / share - 2 / periods - 1)
        if len(tau_s) == 1:
            self._steady_lags = dict(list(self._steady_lags.items())[-16:]) | {tau_s.item(): lag}
        return lag

    def _evaluate(
        self, x: dict[str, Floats], without: Set[str], lead: float, found: dict[str, Floats] | None
    ) -> Floats:
        """`lead` is added to the surface's SOC. `found` is given the derivatives that come cheaply."""
        rows = self.rows
        depth = 1 - rows.soc * (1 + x["stretch"][rows.part]) - x["start"][rows.part]
        depth *= 1 + x["shortfall"] * (1 - rows.is_slow)
        chill = self._chill * ("cold" not in without)
        available = 1 - depth / (1 - x["stranded"] * chill)
        in_bulk = _weights(available, KNOTS) if found is not None else np.empty(0)

        def size(name: str, soc: Floats) -> Floats:
            table = x[name] if len(x[name]) == 1 else np.interp(soc, KNOTS, x[name])
            return np.exp(table + x[f"{name} activation"] * self._cold)

        def note(name: str, kept: Floats, by_logarithm: Floats, weights: Floats) -> None:
            if found is not None:
                shares = weights if len(x[name]) > 1 else 1.0
                found[name] = _relaxed(kept, shares * by_logarithm[:, None])
                found[f"{name} activation"] = _relaxed(kept, by_logarithm * self._cold)

        surface = available + lead
        for name in (name for name in LAGS if name not in without):
            kept, share, current_a = self._lag(np.exp(x[f"{name} tau"]))
            added = share * size(name, available) * current_a / self._capacity_as
            note(name, kept, added, in_bulk)
            surface += _relaxed(kept, added)
        at_surface = _weights(surface, KNOTS) if found is not None else np.empty(0)

        share = -np.expm1(-np.abs(rows.moved) / np.exp(x["hysteresis soc"]))
        branch = _relaxed((1 - share) * rows.carries, share * np.sign(rows.moved) + rows.branch)
        hysteresis_v = branch * np.exp(np.interp(available, KNOTS, x["hysteresis"]))
        volts: Floats = np.interp(surface, OCV_KNOTS, x["ocv"]) + hysteresis_v
        volts += chill * np.interp(available, KNOTS, x["cold ocv"])
        volts += rows.is_slow * np.interp(available, KNOTS, x["slow offset"])
        if found is not None:
            found["ocv"] = _weights(surface, OCV_KNOTS)
            for name, factor in (("hysteresis", hysteresis_v), ("cold ocv", chill), ("slow offset", rows.is_slow)):
                found[name] = in_bulk * factor[:, None]

        for name in (name for name in ("r0", *PAIRS) if name not in without):
            tau_s = np.exp(x["response" if name == "r0" else f"{name} tau"])
            kept, share, current_a = self._lag(np.array([1e-12]) if name == "r0" and "response" in without else tau_s)
            added = share * size(name, surface) * current_a
            note(name, kept, added, at_surface)
            volts += _relaxed(kept, added)
        if "transfer" in without:
            return volts

        on_charge, knee_v = self._on_charge * ("on charge" not in without), np.exp(x["knee"])
        ohms = size("transfer", surface) * np.exp(on_charge * np.interp(surface, KNOTS, x["on charge"]))
        drive = np.maximum(np.abs(ohms * rows.mean_a) / knee_v, 1e-6)
        secant = np.arcsinh(drive) / drive
        tau_s = np.exp(x["capacitance"]) * ohms * secant
        kept, share, current_a = self._lag(tau_s)
        linear = ohms * current_a / knee_v
        settled_v = knee_v * np.arcsinh(linear)
        transfer_v = _relaxed(kept, share * settled_v)
        if found is not None:
            by_tau = kept * rows.dt_s / tau_s * (np.roll(transfer_v, 1) - settled_v)
            by_logarithm = share * knee_v * linear / np.hypot(1, linear) + by_tau / (np.hypot(1, drive) * secant)
            note("transfer", kept, by_logarithm, at_surface)
            found["on charge"] = _relaxed(kept, at_surface * (by_logarithm * on_charge)[:, None])
        return volts + transfer_v
