"""Time the foresight bound on the real trace, and check it against the single programme."""

import math

from findings import Benchmark, figure
from real_data import real_scenario, require_real_data
from timing import timed

from tideover.evaluation import foresight_bound
from tideover.evaluation.foresight.windows import Programme


def row(name: str, steps: int | None, single: bool) -> list:
    scenario = real_scenario(name)
    fleet, trace = scenario.fleet, scenario.trace
    foresight_bound(scenario.with_trace(trace.values[:100]), jobs=1)  # compiles the rollout
    if steps:
        scenario = scenario.with_trace(trace.values[:steps])
    bound, seconds = timed(lambda: foresight_bound(scenario, jobs=1))
    assert bound.exact
    cells = [f"`{name}`", figure("{:,.6f}", bound.lower_gwh), figure("{:.1f}", seconds)]
    if not single:
        return [*cells, ""]
    surplus, limits = scenario.trace.values * trace.step_hours, fleet.limits(trace.step_hours)
    plan, seconds = timed(lambda: Programme(limits, surplus).solve(fleet.initial_levels))
    assert math.isclose(plan.unserved.sum(), bound.lower_gwh, rel_tol=1e-6, abs_tol=1e-6)
    return [*cells, figure("{:.0f}", seconds)]


def main() -> None:
    bench = Benchmark(__file__, __doc__)
    bench.parser.add_argument("scenarios", nargs="*", default=["gb2050-real", "paper-2-real"])
    bench.parser.add_argument("--single", action="store_true", help="8 minutes for each scenario")
    options = bench.start()
    require_real_data(bench.parser)
    rows = [row(name, bench.size(None, quick=2000), options.single) for name in options.scenarios]
    bench.table("speed", ["scenario", "optimum, GWh", "by windows, s", "single programme, s"], rows)


if __name__ == "__main__":
    main()
