"""Carrying out decisions that were made outside the compiled rollout."""

import numpy as np

from ..compute.arrays import Floats
from ..compute.jit import inlined
from ..compute.simd import Bank, Pack, bank_at, spread
from ..envs.compiled.physics import Work, dispatch, project
from ..envs.compiled.program import Context, Decision, Program
from ..envs.model.actions import ActionMode


@inlined
def given_row(like: Bank, context: Context, row: int) -> Pack:
    """`context.given` has a column for each lane, or one for all."""
    if context.given.shape[1] == 1:
        return spread(like, context.given[row, 0])
    return bank_at(like, context.given, 0)[row]


@inlined
def _given_values(work: Work, context: Context, parameters: Floats) -> None:
    for i in range(len(work.levels)):
        work.offers[i] = given_row(work.levels, context, i)
    dispatch(work, context.surplus)


@inlined
def _given_rates(work: Work, context: Context, parameters: Floats) -> None:
    for i in range(len(work.levels)):
        work.rates[i] = given_row(work.levels, context, i) * context.step_hours
    project(work, context.surplus)
    if context.priced:  # the log values behind the rates follow them
        for i in range(len(work.levels)):
            work.offers[i] = given_row(work.levels, context, len(work.levels) + i)


@inlined
def _nothing(work: Work, context: Context, parameters: Floats) -> None:
    pass


# With no store there is nothing to decide, whatever the policy.
NO_DECISION = Program(Decision(_nothing, takes_supply=True), np.zeros(1))
_DECISIONS = {
    "values": Decision(_given_values, uses_means=True, takes_supply=True),
    "rates": Decision(_given_rates, uses_means=True, takes_supply=True),
}


def given_program(action: ActionMode) -> Program:
    return Program(_DECISIONS[action], np.zeros(1))
