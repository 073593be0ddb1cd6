"""Load a package that only an extra installs."""

import importlib
from types import ModuleType

from labstation.core.errors import InputError


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the package {module.partition('.')[0]}",
            f'Install it with: pip install "labstation[{extra}]" (in a checkout: pip install -e ".[{extra}]")',
        ) from None
