"""Optional libraries, imported when first needed."""

import importlib
from typing import Any

_EXTRAS = {
    "sklearn": ("scikit-learn", "comparison"),
    "matplotlib": ("matplotlib", "comparison"),
    "openturns": ("OpenTURNS", "openturns"),
    "chaospy": ("chaospy", "chaospy"),
    "openpyxl": ("openpyxl", "xlsx"),
}


def require(module: str, purpose: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        library, extra = _EXTRAS[module]
        raise ImportError(
            f"{purpose} needs {library}. Install the extra leja_adapters[{extra}]: in the "
            f'checkout, run pip install ".[{extra}]".'
        ) from error
