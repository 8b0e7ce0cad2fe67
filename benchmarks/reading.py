"""Time the reader on 37 and 370 years of hours, beside plain `pandas.read_csv`."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from findings import Benchmark, Cell, figure
from timing import timed

from tideover.traces import read_series

REPEATS = 3
# Linux keeps a process's peak memory here; getrusage would count that of its parent too.
PEAK_MEMORY = """
import re, sys
from tideover.traces import read_series
read_series(sys.argv[1], column="wind", timezone=sys.argv[2])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def write_iso(path: Path, frame: pd.DataFrame) -> tuple[str, dict[str, str]]:
    frame.tz_localize(None).to_csv(path)
    return "UTC", {}


def write_continental(path: Path, frame: pd.DataFrame) -> tuple[str, dict[str, str]]:
    """Day-first local times, semicolons and decimal commas: nothing takes a fast path."""
    local = frame.tz_convert("Europe/Berlin").tz_localize(None)
    local.to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    return "Europe/Berlin", {"sep": ";", "decimal": ","}


def best_seconds(task: Callable[[], object]) -> float:
    """Processor time, which other work on the machine disturbs least."""
    return min(timed(task)[1] for _ in range(REPEATS))


def peak_megabytes(path: Path, zone: str) -> Cell:
    if sys.platform != "linux":
        return "-"
    kilobytes = subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, str(path), zone])
    return figure("{:,.0f}", int(kilobytes) / 1000)


def rows(lengths: list[int]):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "weather.csv"
        for name, write in (("ISO, commas", write_iso), ("continental", write_continental)):
            for years in lengths:
                times = pd.date_range(
                    "1980-01-01", periods=years * 8766, freq="h", tz="UTC", unit="s", name="time"
                )
                values = np.random.default_rng(0).random((len(times), 2)).round(5)
                zone, dialect = write(path, pd.DataFrame(values, times, ["wind", "solar"]))
                read = partial(read_series, path, column="wind", timezone=zone)
                np.testing.assert_array_equal(read().values, values[:, 0])
                seconds = best_seconds(read)
                plain = best_seconds(partial(pd.read_csv, path, **dialect))
                found = years, path.stat().st_size / 1e6, seconds, seconds / plain
                cells = map(figure, ["{:g}", "{:.0f}", "{:.2f}", "{:.1f}"], found)
                yield [name, *cells, peak_megabytes(path, zone)]


def main() -> None:
    bench = Benchmark(__file__, __doc__)
    bench.start()
    columns = ["dialect", "years", "file, MB", "seconds", "x `pandas.read_csv`", "peak memory, MB"]
    bench.table("speed", columns, rows(bench.size([37, 370], quick=[1])))


if __name__ == "__main__":
    main()
