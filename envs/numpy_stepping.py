"""One step of many environments with no compiling: `transition`, and the moves along the tape."""

import numpy as np

from ..compute.arrays import Floats, Ints
from .compiled.stepping import PIECE, PIECE_STOP, POSITION, RATES, STEP, STOP, Tape
from .model.dynamics import EnvParams, EnvState, transition


def step_in_numpy(
    params: EnvParams, tape: Tape, cursors: Ints, memory: Floats, actions: Floats
) -> Floats:
    """Update `cursors` and `memory`, which have a column for each episode. Returns the outcomes."""
    count, n = actions.shape
    before = EnvState(memory[:n].T, tape.pool.take(cursors[POSITION]), memory[n:].T)
    after, outcome = transition(params, before, np.asfortranarray(actions, np.float64))

    outcomes = np.empty((RATES + n, count))
    outcomes[:RATES], outcomes[RATES:] = outcome[:RATES], outcome.rates_gw.T
    live = cursors[STEP] < cursors[STOP]
    moving = True if live.all() else live
    if moving is not True:
        outcomes[:, ~live] = 0.0
    np.copyto(memory[:n], after.levels.T, where=moving)
    np.copyto(memory[n:], np.transpose(after.means_gw), where=moving)

    cursors[STEP] += moving
    cursors[POSITION] += moving
    (joins,) = (cursors[POSITION] == cursors[PIECE_STOP]).nonzero()
    if joins.size:
        cursors[PIECE, joins] += 1
        bounds = tape.pieces[cursors[PIECE, joins]]
        cursors[POSITION, joins], cursors[PIECE_STOP, joins] = bounds.T
    return outcomes
