"""Two pieces of work timed in turns, with their ratio taken turn by turn."""

import time
from collections.abc import Callable

import numpy as np
from findings import Cell, T, figure

# Does some work, and returns how many steps that was.
Work = Callable[[], float]
COLUMNS = ["M steps/s", "beside", "M steps/s", "ratio (range)"]


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """What `work` returns, and its processor seconds."""
    began = time.process_time()
    return work(), time.process_time() - began


def rate(work: Work, clock=time.perf_counter) -> float:
    began = clock()
    return work() / (clock() - began)


def millions(steps: float) -> Cell:
    return figure("{:,.0f}" if steps >= 1e8 else "{:.3g}", steps / 1e6)


def ratio_and_range(ratios: np.ndarray) -> Cell:
    low, middle, high = np.percentile(ratios, [0, 50, 100])
    form = "{:,.0f}x ({:,.0f} to {:,.0f})" if middle >= 20 else "{:.2f}x ({:.2f} to {:.2f})"
    return figure(form, middle, low, high)


def compare(
    label: str, ours: Work, peer_name: str, peer: Work, turns: int, clock=time.perf_counter
) -> list[Cell]:
    """A row: the label, and then `COLUMNS`."""
    ours(), peer()
    rates = np.array([(rate(ours, clock), rate(peer, clock)) for _ in range(turns)])
    own, other = map(millions, np.median(rates, axis=0))
    return [label, own, peer_name, other, ratio_and_range(rates[:, 0] / rates[:, 1])]
