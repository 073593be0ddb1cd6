"""An option of an analysis that names a second file."""

import os
from typing import Annotated

from pydantic import BeforeValidator


def _as_text(value: object) -> object:
    """Takes a path or a recording too. A protocol's text parameter arrives between quotes."""
    value = getattr(value, "path", value)
    return os.fspath(value).strip('"') if isinstance(value, str | os.PathLike) else value


OtherFile = Annotated[str, BeforeValidator(_as_text)]
