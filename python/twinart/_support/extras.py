"""Optional dependencies."""

from __future__ import annotations

import importlib
from types import ModuleType


def import_extra(module: str, name: str) -> ModuleType:
    """Imports a module that only an extra of the package installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs the package {module}, from twinart's '{name}' extra: "
            f"pip install 'twinart[{name}]' (in a checkout: pip install '.[{name}]')"
        ) from error
