"""Whether any hardware would stop the current if the PC died."""

from labstation.hardware.config.models import OutputModel
from labstation.hardware.config.station import Station


def cut_off_warning(station: Station, daq_has_watchdog: bool | None = None) -> str:
    """Nothing if each output would be stopped. Until the DAQ has been asked, the station file is believed."""
    if station.is_simulated:
        return ""
    daq = station.instruments.daq
    has_watchdog = bool(daq and daq.watchdog) if daq_has_watchdog is None else daq_has_watchdog

    def is_cut(role: str) -> bool:
        model = station.model_of(role)
        is_switched = daq is not None and bool(getattr(daq.contactors, role, None))
        return (has_watchdog and is_switched) or (isinstance(model, OutputModel) and bool(model.watchdog))

    if not (uncut := [role for role in ("supply", "load", "source") if role in station.entries() and not is_cut(role)]):
        return ""
    return (
        f"if this PC died, no hardware that it knows of would cut the current of the {' or the '.join(uncut)} "
        "promptly; fit a contactor on a DAQ with a watchdog, or an independent cut-off"
    )
