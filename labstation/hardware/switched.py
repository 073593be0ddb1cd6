"""An output behind a contactor."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from labstation.core.errors import InstrumentError
from labstation.core.sample import Setpoint
from labstation.hardware.drivers.outputs import CommandedOutput
from labstation.hardware.roles import Output, Unreachable

if TYPE_CHECKING:
    from labstation.hardware.drivers.ni.daq import NiDaq


class Switched:
    """The contactor moves only while no current flows, unless the output will not turn off."""

    def __init__(self, output: Output, role: str, daq: NiDaq) -> None:
        self._output, self._role, self._daq = output, role, daq
        self.identity, self.measure, self.close = output.identity, output.measure, output.close

    def drive(self, setpoint: Setpoint) -> None:
        connect = partial(self._daq.close_contactor, self._role)
        if isinstance(self._output, CommandedOutput):
            # The voltage is set before the cell is connected.
            self._output.drive(setpoint, connect)
        else:
            connect()
            self._output.drive(setpoint)

    def off(self) -> None:
        try:
            self._output.off()
        except Exception as error:
            try:
                self._daq.open_contactor(self._role, is_urgent=True)
            except Unreachable:
                raise error from None
            kind = Unreachable if isinstance(error, Unreachable) else InstrumentError
            raise kind(f"its contactor is open, but {error}") from error
        self._daq.open_contactor(self._role)
