"""The figures that fix a task's scale, and the format in which results are kept by task."""

import json
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from ... import __version__
from ...fileio.atomic import PathLike, write_text
from ...fileio.ceilings import parse_json
from ...fileio.errors import InputError

FORMAT_VERSION = 1


class Scale(NamedTuple):
    """Energies are unserved GWh a year, on the scoring weather, and count any running costs.

    Attributes:
        rule, best: the names of the policies that score 0 and 1.
        rule_by_group, best_by_group: what they leave in each group of streams.
        bound: `lower` and `upper` limits on the least that can be left, and their `kind`: the
            long-run `"optimum"` without foresight, which is solved; the same from the best
            policy's `"certificate"`, which is given too; `"foresight"` on the scoring weather;
            or `"none"`.
        results: each reference policy's `Score`, as plain data.
        validation: the `rule_by_group` and `best_by_group` of the validation weather.
    """

    rule: str
    best: str
    rule_by_group: list[float]
    best_by_group: list[float]
    bound: dict[str, Any]
    results: dict[str, dict[str, Any]]
    validation: dict[str, list[float]] | None = None


def kept_file(key: str, suffix: str) -> Path:
    """Where this release keeps what is dear to find for a task: its scale, and its best policy."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "tideover")
    return Path(os.environ.get("TIDEOVER_CACHE_DIR") or usual, f"{__version__}-{key}{suffix}")


def kept_scale(key: str) -> Scale | None:
    """None if it is missing or damaged, so that it is found again."""
    try:
        return Scale(**read_by_task(kept_file(key, ".json"))[key])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def rounded(data: Any) -> Any:
    """Plain data, to six figures."""
    return json.loads(json.dumps(data), parse_float=lambda text: float(f"{float(text):.6g}"))


def write_by_task(tasks: dict[str, Any], path: PathLike) -> None:
    """JSON to six figures, with each list of numbers on one line."""
    text = json.dumps({"format_version": FORMAT_VERSION, "tasks": rounded(tasks)}, indent=1)
    text = re.sub(r"\[[-+\de.,\s]+\]", lambda found: json.dumps(json.loads(found[0])), text)
    write_text(path, text + "\n")


def read_by_task(path: Path) -> dict[str, Any]:
    document = parse_json(path.read_bytes())
    if document["format_version"] != FORMAT_VERSION:
        raise InputError(f"{path} was written by a later release. Upgrade Tideover.")
    tasks: dict[str, Any] = document["tasks"]
    return tasks
