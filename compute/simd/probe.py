"""Whether the vector operations, which lean on Numba's internals, work with this Numba."""

import warnings
from typing import Any

import numba
import numpy as np

from ..jit import kernel
from ..pipeline import NEWEST_TESTED, TESTED
from .kinds import Layout


def _try_a_kernel() -> None:
    from . import vectors as v

    def sample(layout: Any, pool: Any, starts: Any, rows: Any) -> Any:
        kept, bank = v.stack_bank(layout, 0), v.bank_at(layout, rows, 0)
        v.prefetch(pool, 0)
        kept[1] = v.double(layout, v.single(v.gather(layout, pool, starts, 0, 0)))
        if v.any_positive(kept[1]):
            bank[1] = v.where(
                kept[1] < 4.0, v.multiply_add(kept[1], 2.0, 1.0), v.maximum(kept[1], 9.0)
            )
        return v.lane_array(bank, 2)[1]

    layout, pool = Layout(2, 16), np.arange(16.0)
    rows, wanted = layout.rows(2), np.where(pool < 4, 2 * pool + 1, np.maximum(pool, 9))
    one = kernel(sample, cached=False)(layout, pool, np.arange(16), rows)
    if one != wanted[2] or not np.array_equal(rows[1], wanted):
        raise ArithmeticError("a trial gave wrong numbers")


def vectors_work() -> bool:
    """A Numba that is newer than the newest tested is first tried on a small kernel."""
    if TESTED:
        return True
    try:
        _try_a_kernel()
    except Exception as error:  # a change may show itself in any way
        warnings.warn(
            f"Tideover's vector code does not work with Numba {numba.__version__} "
            f"({type(error).__name__}), so it runs slower code with the same results. Upgrade "
            f'Tideover, or run: pip install "numba<{NEWEST_TESTED[0]}.{NEWEST_TESTED[1] + 1}"',
            stacklevel=2,
        )
        return False
    return True
