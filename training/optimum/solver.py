"""`solve`: from a scenario to the optimal policy and its bounds."""

import hashlib
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from ... import __version__
from ...compute.draws import check_seed
from ...compute.workers import Workers
from ...envs.model.scenario import DEFAULT_SCENARIO, ScenarioLike, load_scenario, note_cap_price
from ...fileio.atomic import PathLike
from ...fileio.checkpoints import CheckpointFile
from ...fileio.errors import InputError, check_count, check_positive
from ...fileio.guard import check_outputs
from ...fileio.inputs import sources_of, with_sources
from ...policies.values.solved.policy import Solved
from ...policies.values.solved.system_chain import check_markov
from ...traces.signatures import rounded_fingerprint
from ...traces.splits import Split
from ...traces.weather import Record
from .gap import CONFIDENCE
from .problem import Problem
from .refinement import FORMAT, Refinement, Wanted
from .solution import Solution


def solve(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    *,
    split: Split = None,
    gap: float = 0.02,
    effort: float = 1.0,
    points: int | Sequence[int] | None = None,
    memory_gb: float = 4.0,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> Solution:
    """The least long-run unserved energy without foresight, and a policy that nearly attains it.

    With running costs, it is the least operating cost: those, and lost load at its price.

    It solves on finer and finer grids of levels, until the bounds are within `gap` or the next
    grid would exceed `effort` or `memory_gb`. The result does not depend on `jobs`.

    Args:
        scenario: with one to three stores. If its weather is not Markov, a chain is fitted to it
            first, and the bounds hold for that chain alone. Generators may fail, but neither they
            nor any inflow may follow a series.
        split: fit the chain to these years alone, such as `"train"`. By default, to all.
        gap: stop once the upper bound is within this share of the lower.
        effort: the most work to do. 1 is about a quarter of an hour on one core.
        points: the levels on the last grid, for each store or for all, whatever the gap and effort.
        memory_gb: the most memory to use.
        seed: for the years on which the bounds are measured.
        checkpoint: a file to keep progress in. If it exists, the run resumes from it.
        jobs: local cores; all by default.
        progress: show it on stderr.

    Raises:
        InputError: at once, if the problem is too large. It names the memory that is needed.
    """
    workers, scenario = Workers(jobs), load_scenario(scenario)
    fleet, trace = scenario.fleet, scenario.trace
    check_markov(fleet, "solve")
    note_cap_price(scenario)
    wanted = Wanted(
        check_positive("gap", gap),
        check_positive("effort", effort),
        check_positive("memory_gb", memory_gb),
        _counts(points, len(fleet)),
        check_seed(seed),
    )
    if checkpoint is not None:
        check_outputs(checkpoint, reads=sources_of(scenario))
    record, chain = Record(trace, split), trace.chain
    if chain is None:
        from ...traces.markov.fitting import fit_chain

        chain = fit_chain(trace, split)
    problem = Problem.of(fleet, chain)
    problem.check_stores()
    problem = problem.fitted_into(wanted.memory_gb, wanted.counts)
    facts = [np.concatenate(problem.limits).tolist(), wanted]
    if not fleet.stores_alone:
        facts += [fleet.generators, fleet.prices.tolist(), [store.inflow_gw for store in fleet]]
    if fleet._has_terms:
        facts += [
            fleet._minimums_gw.tolist(),
            fleet._plant_prices.tolist(),
            fleet._burning.tolist(),
        ]
    # Checkpoints from before generators had a minimum must still be known.
    identities = (
        hashlib.sha256(
            repr((fingerprint, *facts)).replace(", minimum_gw=0.0", "").encode()
        ).hexdigest()
        for fingerprint in (chain.fingerprint, rounded_fingerprint(chain))
    )
    file = CheckpointFile(None if checkpoint is None else Path(checkpoint), FORMAT, *identities)
    run = Refinement(problem, wanted, file, workers, progress)
    with ThreadPoolExecutor(workers.local_jobs) as pool:
        result = run.run(pool)
    provenance = {
        "tideover_version": __version__,
        "scenario": scenario.name,
        "method": "solve",
        **result.gap.figures(fleet),
        **({"counts_running_costs": True} if fleet._has_running_costs else {}),
        "power_floor_gwh_per_year": problem.power_floor,
        "confidence": CONFIDENCE,
        "simulated_years": result.years,
        "too_few_events": result.gap.too_few_events,
        "stopped_by": result.stopped_by,
        "points": result.costs.grid.counts.tolist(),
        "chain": chain.fingerprint,
        "chain_states": chain.state_count,
        "chain_fitted": trace.chain is None,
        "weather": record.describe(),
        "year_signatures": record.signatures if trace.chain is None else [],
        "seed": wanted.seed,
        "gap": wanted.gap,
        "effort": wanted.effort,
    }
    solution = Solution(Solved(result.costs, fleet, chain=chain), fleet, provenance)
    return with_sources(solution, sources_of(scenario))


def _counts(points: int | Sequence[int] | None, stores: int) -> list[int] | None:
    if points is None:
        return None
    given = np.ravel(np.array(points, object)).tolist()
    if len(given) not in (1, stores):
        raise InputError(f"Give points once, or for each of the {stores} stores; got {points!r}.")
    return [check_count("points", n, least=3, most=10**9) for n in given] * (stores // len(given))
