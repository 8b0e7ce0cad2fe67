"""Residual-energy traces: read from files, generated, split and resampled."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..fileio.errors import DataWarning, InputError
from .ensemble import Ensemble
from .forecast import Forecast, ForecastLike
from .markov.chain import MarkovChain
from .splits import Split, split_years
from .trace import Trace, write_trace
from .weather import Record, Weather

if TYPE_CHECKING:
    from .generator.fitting import fit_weather_model
    from .generator.generate import generate_trace
    from .generator.model import FittedData, SeriesModel, WeatherModel
    from .markov.fitting import fit_chain
    from .reading import read_series
    from .recipes.recipe import TraceRecipe

__all__ = [
    "DataWarning",
    "Ensemble",
    "FittedData",
    "Forecast",
    "ForecastLike",
    "InputError",
    "MarkovChain",
    "Record",
    "SeriesModel",
    "Split",
    "Trace",
    "TraceRecipe",
    "Weather",
    "WeatherModel",
    "fit_chain",
    "fit_weather_model",
    "generate_trace",
    "read_series",
    "split_years",
    "write_trace",
]

# These bring in pandas, SciPy or pydantic, so they load on first use.
_LAZY = {
    "FittedData": ".generator.model",
    "SeriesModel": ".generator.model",
    "TraceRecipe": ".recipes.recipe",
    "WeatherModel": ".generator.model",
    "fit_chain": ".markov.fitting",
    "fit_weather_model": ".generator.fitting",
    "generate_trace": ".generator.generate",
    "read_series": ".reading",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name], __name__), name)
