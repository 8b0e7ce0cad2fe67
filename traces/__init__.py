"""Residual-energy traces: read from files, generated, split and resampled."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import DataWarning, InputError
from .export import write_trace
from .resampler import Ensemble
from .splits import split_years
from .trace import Trace
from .weather import Record

if TYPE_CHECKING:
    from .fitting import fit_weather_model
    from .generator import generate_trace
    from .reading import read_series
    from .weather_model import WeatherModel

__all__ = [
    "DataWarning",
    "Ensemble",
    "InputError",
    "Record",
    "Trace",
    "WeatherModel",
    "fit_weather_model",
    "generate_trace",
    "read_series",
    "split_years",
    "write_trace",
]

# These bring in pandas, SciPy or pydantic, so they load on first use.
_LAZY = {
    "WeatherModel": ".weather_model",
    "fit_weather_model": ".fitting",
    "generate_trace": ".generator",
    "read_series": ".reading",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name], __name__), name)
