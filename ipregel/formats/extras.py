"""Libraries that only some formats need."""

import importlib
from typing import Any

from ipregel.errors import Error


def require(module: str, extra: str, name: str) -> Any:
    """Import `module` for the file `name`, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Error(f"{name} needs {module.partition('.')[0]}: pip install 'ipregel[{extra}]'") from None
