"""The fingerprints of release 0.1.0, which rounded to a MW. They serve only to open its files."""

import hashlib
from typing import Any

import numpy as np

from .markov.chain import MarkovChain
from .trace import Trace


def rounded_fingerprint(weather: Trace | MarkovChain) -> str:
    if isinstance(weather, Trace):
        label, tables = weather.start.isoformat(), [weather.values * 1e3]
    else:
        label = f"{weather.residual_gw.shape} {weather.transitions.shape}"
        tables = [weather.residual_gw * 1e3, weather.transitions * 1e9]
    digest = hashlib.sha256(f"{label} {weather.step_hours:.9g}".encode())
    for table in tables:
        digest.update(np.rint(table).astype("<i8").tobytes())
    return digest.hexdigest()[:16]


def rounded_facts(facts: dict[str, Any], trace: Trace) -> dict[str, Any]:
    """`facts`, whose "weather" is as `Weather.describe` gives it, with those fingerprints."""
    sources = {"trace": trace, "chain": trace.chain}
    rounded = {key: rounded_fingerprint(source) for key, source in sources.items() if source}
    return facts | {"weather": facts["weather"] | rounded}


def told_apart_by_rounding(trace: Trace) -> bool:
    """Whether a MW is at most a thousandth of the mean size of the values."""
    return bool(np.abs(trace.values).mean() >= 1.0)
