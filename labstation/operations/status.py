"""Ask after a run or a campaign, or list this user's."""

from pathlib import Path
from typing import Any, overload

from labstation.core.library import PathLike
from labstation.operations.campaigns.state import CampaignStatus, campaign_status, is_campaign
from labstation.runtime.status import RunStatus, listed_runs, read_status


@overload
def status(run: None = None) -> list[dict[str, Any]]: ...
@overload
def status(run: PathLike) -> dict[str, Any]: ...
def status(run: PathLike | None = None) -> object:
    """A run's `state`, step, latest readings and time left, as a dict. With no run named, `runs()`."""
    return runs() if run is None else status_of(run).as_dict()


def status_of(run: PathLike) -> RunStatus | CampaignStatus:
    return campaign_status(Path(run)) if is_campaign(run) else read_status(run)


def runs() -> list[dict[str, Any]]:
    """The status of each of this user's runs that is going, was interrupted, or may have left outputs on."""
    return [each.as_dict() for each in listed_runs()]
