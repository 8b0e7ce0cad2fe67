"""Whether an outlook's bands and intervals hold the truth as often as they claim."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
from findings import Benchmark, figure
from real_data import real_scenario, require_real_data

from tideover.envs import Scenario, load_scenario
from tideover.evaluation import outlook, rollout
from tideover.traces import Trace, split_years

# It has nothing that was fitted to any weather here, and no memory.
POLICY = "exponential"
LEVELS, DAYS = {"hydrogen": 0.3, "acaes": 0.5}, 91
LEADS = {"1 to 3": (1, 3), "4 to 14": (4, 14), "15 to 91": (15, DAYS)}
BANDS = (25, 75), (5, 95)


def step_at(trace: Trace, time: datetime) -> int:
    return round((time - trace.start) / timedelta(hours=trace.step_hours))


def what_happened(scenario: Scenario, start: datetime, levels: dict, policy: str, record=False):
    trace = scenario.trace
    stores = [replace(store, initial_fraction=levels[store.name]) for store in scenario.fleet]
    season = trace.sliced(*(step_at(trace, start + timedelta(days)) for days in (0, DAYS)))
    return rollout(Scenario(scenario.fleet.with_stores(stores), season), policy, record=record)


def held_out(scenario: Scenario, year: int, month: int, told: bool, seasons: int):
    """One season's claimed and actual shortfall; and the same of each band, day and store."""
    trace, fleet = scenario.trace, scenario.fleet
    start = datetime(year + (month < 7), month, 1, tzinfo=UTC)
    found = outlook(
        scenario,
        date=start,
        until=start + timedelta(DAYS),
        levels=LEVELS,
        policy=POLICY,
        recent=trace.sliced(step_at(trace, start - timedelta(30)), step_at(trace, start) + 1)
        if told
        else None,
        split=[other for other in split_years(trace, "all") if other != year],
        seasons=seasons,
        seed=100 * year + month,
        jobs=1,
    )
    truth, day = what_happened(scenario, start, LEVELS, POLICY, True), round(24 / trace.step_hours)
    levels = truth.trajectory[[f"level_gwh:{name}" for name in fleet.names]].to_numpy()
    actual, possible = levels[day - 1 :: day, :, None], found._runs.levels_gwh[1:]
    inside = []
    for band in BANDS:
        low, high = np.percentile(possible, band, axis=-1, keepdims=True)
        inside.append([((x > low - 1e-6) & (x < high + 1e-6)).mean(-1) for x in (possible, actual)])
    return [found.chance_of_shortfall.chance, truth.unserved_hours > 0], inside


def share(by_year: np.ndarray):
    """With its 95% margin, from how it varies between years."""
    margin = 2 * by_year.std(ddof=1) / np.sqrt(len(by_year))
    return figure("{:.0%} ± {:.0%}", by_year.mean(), margin)


def bands(bench: Benchmark) -> None:
    require_real_data(bench.parser)
    scenario = real_scenario("gb2050-real", bench.options.quick)
    years, months = split_years(scenario.trace, "all"), bench.size((7, 10, 1, 4), quick=(1,))
    coverage, shortfalls = [], []
    for told, start in enumerate(["usual for the date", "like the last 30 days"]):
        seasons = bench.size(1000, quick=32)
        runs = [[held_out(scenario, y, m, told, seasons) for m in months] for y in years]
        short, inside = (np.array([[run[k] for run in year] for year in runs]) for k in (0, 1))
        for i, store in enumerate(scenario.fleet.names):
            for days, (first, last) in LEADS.items():
                by_year = inside[..., first - 1 : last, i].mean(axis=(1, -1))
                pairs = [
                    (figure("{:.0%}", c.mean()), share(a)) for c, a in by_year.transpose(1, 2, 0)
                ]
                coverage.append([start, store, days, *pairs[0], *pairs[1]])
        for k, month in enumerate(months):
            counts = figure("{:.1f}", short[:, k, 0].sum()), figure("{:.0f}", short[:, k, 1].sum())
            shortfalls.append([start, f"1 {datetime(2001, month, 1):%B}", *counts])
    claims = [f"{band} band: {kind}" for band in ("50%", "90%") for kind in ("claimed", "held")]
    bench.table("bands", ["weather at the start", "store", "days ahead", *claims], coverage)
    columns = ["weather at the start", "from", "shortfalls expected", "shortfalls that came"]
    bench.table("shortfalls", columns, shortfalls)


def intervals(bench: Benchmark) -> None:
    """Many records are generated. All their actual winters together give the truth."""
    built_in = load_scenario("gb2050")
    starts = (POLICY, 0.15), (POLICY, 0.7), ("ggddf", 0.5), ("ggddf", 0.9)
    years, claims, truths = bench.size(37, quick=4), [], []
    for seed in range(bench.size(100, quick=2)):
        scenario = built_in.with_trace(built_in.sample_trace(years, seed))
        winters = [datetime(2001 + k, 12, 24, tzinfo=UTC) for k in range(years - 1)]
        for policy, level in starts:
            levels = LEVELS | {"hydrogen": level}
            found = outlook(
                scenario,
                date="2026-12-24",
                levels=levels,
                policy=policy,
                seasons=bench.size(4000, quick=32),
                seed=seed,
                jobs=1,
            )
            claims.append([found.chance_of_shortfall[:3], found.unserved_gwh[:3]])
            runs = [what_happened(scenario, start, levels, policy) for start in winters]
            truths.append(np.mean([[r.unserved_hours > 0, r.unserved_gwh] for r in runs], axis=0))
    truth = np.reshape(truths, (-1, len(starts), 2)).mean(axis=0)
    mean, low, high = np.array(claims, float).reshape(-1, len(starts), 2, 3).transpose(3, 0, 1, 2)
    held, mean = ((low <= truth) & (truth <= high)).mean(axis=0), mean.mean(axis=0)
    rows = [
        [
            f"`{policy}`",
            figure("{:.0%}", level),
            figure("{:.1%} / {:.1%}", truth[k, 0], mean[k, 0]),
            figure("{:.0%}", held[k, 0]),
            figure("{:,.0f} / {:,.0f}", truth[k, 1], mean[k, 1]),
            figure("{:.0%}", held[k, 1]),
        ]
        for k, (policy, level) in enumerate(starts)
    ]
    columns = ["chance: true / mean outlook", "its interval held"]
    columns += ["GWh unserved: true / mean outlook", "its interval held"]
    bench.table("intervals", ["policy", "hydrogen at the start", *columns], rows)


PARTS = {"bands": bands, "intervals": intervals}


def main() -> None:
    bench = Benchmark(__file__, __doc__, PARTS)
    for part in bench.start().parts:
        PARTS[part](bench)


if __name__ == "__main__":
    main()
