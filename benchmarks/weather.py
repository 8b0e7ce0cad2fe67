"""Compare generated weather with the real record."""

import itertools
from dataclasses import dataclass

import numpy as np
from findings import Benchmark, Cell, figure
from matplotlib.figure import Figure
from real_data import real_scenario, require_real_data
from rich.console import Console
from rich.progress import track

from tideover.envs import Scenario
from tideover.evaluation import rollout
from tideover.fileio.atomic import replacing
from tideover.sizing import least_single_store
from tideover.traces import Trace, WeatherModel, generate_trace
from tideover.traces.generator.generate import GeneratedYears

SCENARIOS = ("gb2050", "paper-1", "paper-2", "paper-3", "paper-4")
BASELINES = ("ggddf", "grtef", "exponential")
OVERCAPACITIES = (0.25, 0.3, 0.4)
EFFICIENCIES = (0.4, 0.7, 0.9)
YEAR = 8766
SPREAD = ["GWh", "real", "2.5%", "median", "97.5%", "real's percentile"]
Floats = np.ndarray
REAL, GENERATED = "#222222", "#d95f02"


@dataclass(frozen=True)
class Weather:
    """Hourly generation and demand in GW at 30% overcapacity, and the wind of each year."""

    generation: Floats
    demand: Floats
    annual_wind: Floats

    def residual(self, overcapacity: float = 0.3) -> Floats:
        return self.generation * (1 + overcapacity) / 1.3 - self.demand


def real_weather(scenario: Scenario) -> Weather:
    assert scenario.recipe is not None
    parts = scenario.recipe.parts(scenario.folder)
    supply = dict(parts.generation)
    years = scenario.trace.to_series().index.year.to_numpy() - parts.start.year
    annual_wind = np.bincount(years, supply["wind"]) / np.bincount(years)
    return Weather(supply["wind"] + supply["solar"], parts.demand, annual_wind)


def generated_weather(years: int, seed: int) -> Weather:
    drawn = list(itertools.islice(GeneratedYears(WeatherModel.load(), seed), years))
    demand_gw = 600e3 / YEAR
    supply = np.concatenate([0.8 * year["wind"] + 0.2 * year["solar"] for year in drawn])
    demand = np.concatenate([year["demand"] for year in drawn])
    annual_wind = np.array([year["wind"].mean() for year in drawn])
    return Weather(1.3 * demand_gw * supply, demand_gw * demand, annual_wind)


def autocorrelation(values: Floats, lag: int) -> float:
    centred = values - values.mean()
    return float(centred[lag:] @ centred[:-lag] / (centred @ centred))


def low_running_mean(values: Floats, hours: int) -> float:
    total = np.concatenate([[0.0], np.cumsum(values)])
    return float(np.quantile(total[hours:] - total[:-hours], 0.01) / hours)


def statistics(weather: Weather) -> dict[str, tuple[float, float, str]]:
    """Each statistic's value, its tolerance, and the tolerance's unit."""
    values, wind = weather.residual(), weather.annual_wind
    found = {
        "Standard deviation, GW": (values.std(), 3.0, "%"),
        "Deficit, TWh a year": (-np.minimum(values, 0).mean() * YEAR / 1e3, 3.0, "%"),
    }
    for level in (0.0001, 0.001, 0.01, 0.1):
        found[f"Quantile {level}, GW"] = (np.quantile(values, level), 5.0, "%")
    for lag in (1, 12, 24, 72, 168, 720):
        found[f"Autocorrelation at {lag} h"] = (autocorrelation(values, lag), 0.05, "")
    for hours in (24, 168, 720, 2160):
        name = f"First percentile of {hours:,} h means, GW"
        found[name] = (low_running_mean(values, hours), 3.0, " GW")
    found["Spread of annual wind, % of mean"] = (100 * wind.std(ddof=1) / wind.mean(), 20.0, "%")
    return found


def compared(real: Weather, generated: Weather):
    ours = statistics(generated)
    for name, (value, tolerance, unit) in statistics(real).items():
        other = ours[name][0]
        gap = 100 * (other / value - 1) if unit == "%" else other - value
        form = ".1f" if unit else ".3f"
        forms = f"{{:{form}}}", f"{{:{form}}}", f"{{:+z{form}}}{unit}", f"{{:g}}{unit}"
        yield [name, *map(figure, forms, (value, other, gap, tolerance))]


def outcomes(weather: Weather, scenarios: dict[str, Scenario]) -> dict[str, float]:
    """What storage makes of one trace, in GWh."""
    found = {}
    for overcapacity, efficiency in itertools.product(OVERCAPACITIES, EFFICIENCIES):
        store = least_single_store(Trace(weather.residual(overcapacity)), efficiency)
        found[store_label(overcapacity, efficiency)] = store.capacity_gwh
    trace = Trace(weather.residual())
    for name, scenario in scenarios.items():
        for policy in BASELINES if name == "gb2050" else ["exponential"]:
            result = rollout(scenario.with_trace(trace), policy)
            found[f"Unserved, `{name}`, `{policy}`"] = result.unserved_gwh
    return found


def store_label(overcapacity: float, efficiency: float) -> str:
    return f"Least store at {overcapacity}, {efficiency}"


def placed(name: str, real: float, drawn: Floats) -> list[Cell]:
    """A row of `SPREAD`: where the real figure lies among the generated ones."""
    cells = real, *np.quantile(drawn, [0.025, 0.5, 0.975]), 100 * np.mean(drawn < real)
    return [name, *(figure("{:,.0f}", each) for each in cells)]


def draw(
    real: Weather, generated: Weather, outcome: dict[str, float], drawn: dict[str, Floats]
) -> Figure:
    plot = Figure(figsize=(12, 9), layout="constrained")
    axes = plot.subplot_mosaic("rrrggg;ttaall;wwssuu")
    axes["g"].sharey(axes["r"])
    levels = np.geomspace(1e-5, 0.5, 40)
    lags = np.arange(2, 169, 2)
    windows = np.array([1, 6, 24, 72, 168, 336, 720, 2160, 4380, YEAR])
    both = (("real", real, REAL, "-"), ("generated", generated, GENERATED, "--"))
    for label, weather, colour, dashes in both:
        values, style = weather.residual(), {"color": colour, "ls": dashes, "label": label}
        sample = axes[label[0]]
        sample.plot(np.arange(60 * 24) / 24, values[: 60 * 24], color=colour, lw=0.6)
        sample.axhline(0, color="grey", lw=0.5)
        sample.set(title=f"The first 60 days, {label}", xlabel="day", ylabel="residual, GW")
        axes["t"].semilogx(levels, np.quantile(values, levels), **style)
        axes["a"].plot(lags, [autocorrelation(values, lag) for lag in lags], **style)
        axes["l"].semilogx(windows, [low_running_mean(values, w) for w in windows], **style)
        wind = np.sort(weather.annual_wind) / weather.annual_wind.mean()
        axes["w"].plot(wind, (np.arange(len(wind)) + 0.5) / len(wind), **style)
    axes["t"].set(title="Deficit tail", xlabel="share of hours below", ylabel="GW")
    axes["t"].legend(frameon=False)
    axes["a"].set(title="Autocorrelation", xlabel="lag, hours")
    axes["l"].set(title="First percentile of running means", xlabel="window, hours", ylabel="GW")
    axes["w"].set(title="Annual wind", xlabel="share of the mean", ylabel="share of years below")

    store, unserved = store_label(0.3, 0.4), "Unserved, `gb2050`, `grtef`"
    for key, name in (("s", store), ("u", unserved)):
        axes[key].hist(drawn[name] / 1e3, bins=25, color=GENERATED, alpha=0.7)
        axes[key].axvline(outcome[name] / 1e3, color=REAL, label="real")
        axes[key].legend(frameon=False)
        axes[key].set(xlabel="TWh", ylabel="generated 37-year traces")
    axes["s"].set_title("Least single store, efficiency 0.4")
    axes["u"].set_title("Unserved energy, gb2050, grtef")
    return plot


def main() -> None:
    bench = Benchmark(__file__, __doc__)
    bench.start()
    require_real_data(bench.parser)
    long_years, traces, years = bench.size((1000, 200, 37), quick=(3, 2, 2))
    scenarios = {n: real_scenario(f"{n}-real") for n in SCENARIOS}
    default_seed = WeatherModel.load().default_seed

    real = real_weather(scenarios["gb2050"])
    generated = generated_weather(long_years, default_seed)
    assert np.allclose(generated.residual()[:YEAR], generate_trace(2).values[:YEAR], atol=1e-3)
    columns = ["statistic", "real", "generated", "difference", "target"]
    bench.table("statistics", columns, compared(real, generated))

    seeds = track(range(traces), f"{years}-year traces", console=Console(stderr=True))
    each = [outcomes(generated_weather(years, seed), scenarios) for seed in seeds]
    drawn = {name: np.array([found[name] for found in each]) for name in each[0]}
    outcome = outcomes(real, scenarios)
    default = outcomes(generated_weather(years, default_seed), scenarios)
    rows = [[*placed(k, outcome[k], drawn[k]), figure("{:,.0f}", default[k])] for k in outcome]
    bench.table("storage", [*SPREAD, "default seed"], rows)
    with replacing(bench.picture("generator.png")) as draft:
        draw(real, generated, outcome, drawn).savefig(draft, dpi=90)


if __name__ == "__main__":
    main()
