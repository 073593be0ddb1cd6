"""Refuse a test that cannot be run, or say what it will do."""

from collections.abc import Sequence
from dataclasses import dataclass

from labstation.core.library import PathLike
from labstation.runtime.forecast import Forecast, forecast
from labstation.runtime.plan import Parameters, Plan, ProtocolLike, make_plan


@dataclass(frozen=True)
class Check:
    """A test that can be run."""

    _plan: Plan
    _forecast: Forecast

    @property
    def steps(self) -> list[str]:
        """The steps in order, with loops expanded, as far as they were simulated."""
        return [step.text for step in self._forecast.steps]

    @property
    def duration_s(self) -> float:
        """NaN where only the run can tell."""
        return self._forecast.duration_s

    @property
    def charge_ah(self) -> float:
        return self._forecast.charge_ah

    @property
    def discharge_ah(self) -> float:
        return self._forecast.discharge_ah

    @property
    def warnings(self) -> list[str]:
        soc, problem = self._plan.station.simulation.initial_soc, self._forecast.problem
        return self._plan.warnings + [f"from {soc:.0%} SOC the model expects an early end: {problem}"] * bool(problem)

    def __repr__(self) -> str:
        return f"<Check: {len(self.steps)} steps, {self.duration_s:.0f} s>"


def check(
    protocol: ProtocolLike,
    station: PathLike,
    cell: PathLike,
    *,
    parameters: Parameters | None = None,
    estimators: Sequence[str] | None = None,
    sim_soc: float | None = None,
) -> Check:
    """Raise `InputError` for a test that cannot be run; otherwise predict it from the cell's model."""
    plan = make_plan(protocol, station, cell, parameters, estimators, sim_soc)
    return Check(plan, forecast(plan, plan.station.simulation.initial_soc))
