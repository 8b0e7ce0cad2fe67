"""Time the reader on 37 and 370 years of hours, beside plain `pandas.read_csv`.

Run: python benchmarks/reading.py
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from tideover.traces.reading import read_series

YEARS = (37, 370)
REPEATS = 3
# Linux keeps a process's peak memory here; getrusage would count that of its parent too.
PEAK_MEMORY = """
import re, sys
from tideover.traces.reading import read_series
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
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        task()
        times.append(time.process_time() - start)
    return min(times)


def peak_megabytes(path: Path, zone: str) -> str:
    if sys.platform != "linux":
        return "-"
    kilobytes = subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, str(path), zone])
    return f"{int(kilobytes) / 1000:,.0f}"


def main() -> None:
    print("| dialect | years | file, MB | seconds | x `pandas.read_csv` | peak memory, MB |")
    print("|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "weather.csv"
        for name, write in (("ISO, commas", write_iso), ("continental", write_continental)):
            for years in YEARS:
                times = pd.date_range(
                    "1980-01-01", periods=years * 8766, freq="h", tz="UTC", unit="s", name="time"
                )
                values = np.random.default_rng(0).random((len(times), 2)).round(5)
                zone, dialect = write(path, pd.DataFrame(values, times, ["wind", "solar"]))
                read = partial(read_series, path, column="wind", timezone=zone)
                np.testing.assert_array_equal(read().values, values[:, 0])
                seconds = best_seconds(read)
                plain = best_seconds(partial(pd.read_csv, path, **dialect))
                print(
                    f"| {name} | {years} | {path.stat().st_size / 1e6:.0f} | {seconds:.2f} "
                    f"| {seconds / plain:.1f} | {peak_megabytes(path, zone)} |"
                )


if __name__ == "__main__":
    main()
