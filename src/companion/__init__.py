"""Executable companion to Yin and Sun's paper on Euler-Maruyama densities.

Names load on first use, so that importing the package is instant.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "models": ["Model", "load_model", "check_assumptions"],
    "flow": ["Law", "euler_flow", "limit_flow", "wasserstein2"],
    "particles": ["particle_flow"],
    "parametrix": ["continuous_terms", "discrete_terms"],
    "studies": ["rate_table", "error_budget", "check_claims"],
    "errors": [
        "InputError",
        "ModelError",
        "UnsupportedError",
        "AccuracyError",
        "TooLargeError",
        "WorkLimitError",
        "AccuracyWarning",
        "ModelWarning",
    ],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = list(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name in _HOME_OF:
        return getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)
    if name in _HOMES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
