"""What `size` returns, and the files it writes."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ..envs.model.scenario import Scenario, side_files
from ..fileio.atomic import PathLike, together
from ..fileio.errors import InputError
from ..fileio.guard import (
    NO_MARK,
    SCENARIO_MARK,
    check_outputs,
    has_mark,
    json_mark,
    report_mark,
    tensor_mark,
)
from ..fileio.inputs import sources_of
from ..policies.trained import TrainedPolicy
from .result import TITLE, SizingResult

_WITH_POLICY_FILE = rb'"settings": \{\s*"policy": "(learned|general)"|"has_policy_file": true'


@dataclass(frozen=True, eq=False)
class Sizing(SizingResult):
    """A least-cost fleet, and how reliable it is.

    Attributes:
        scenario: the given one, with the stores that are worth building at their new sizes.
        policy: what runs them. With foresight, it is the policy that would have to.
        given: the scenario as it was.
        settings: the other arguments of `size` that bear on the result.
        unserved_gwh_per_year: on the weather that the standard was met on.
        checks: `policy` on each kind of weather; see `reliability`.
        cost_without_foresight_bn: if the fleet was sized with foresight, the cost without it.
        cut_short: whether a limit ended the search with foresight.
        runs_down: whether the fleet takes in too little to last beyond the trace.
        figures: the parts of the cost, curtailment, emissions, and each source and generator.
        foresight: with foresight, the `lower_cost` that no system can beat, the `gap` to it, and
            the cost and sizes without foresight.
    """

    @together()
    def save(self, path: PathLike) -> list[Path]:
        """Write the scenario to `path`, a `.toml` file, and return all the files written.

        Beside it go a report (`.html`), the result (`.json`) and a learned policy
        (`.safetensors`).
        """
        from ..evaluation.reports.html import write_report
        from ..fileio.tables import write_json
        from .report import sizing_document

        target = checked_target(path, self.given, isinstance(self.policy, TrainedPolicy))
        written = [target, target.with_suffix(".json"), target.with_suffix(".html")]
        if isinstance(self.policy, TrainedPolicy):
            written.append(target.with_suffix(".safetensors"))
            self.policy.save(written[-1])
        self.scenario.save(target)
        write_json(self.to_dict(), written[1])
        write_report(sizing_document(self, target), written[2])
        return written


def checked_target(path: PathLike, given: Scenario, learned: bool) -> Path:
    """`path`, if a sizing of the `given` scenario can be saved there with nothing lost."""
    target = Path(path)
    if target.suffix.lower() != ".toml":
        raise InputError(f"Sizing writes a scenario, so {target} must end in .toml.")
    result = target.with_suffix(".json")
    sides = {result: json_mark("settings"), target.with_suffix(".html"): report_mark(TITLE)}
    if learned:
        sized_before = has_mark(result, _WITH_POLICY_FILE)
        sides[target.with_suffix(".safetensors")] = (
            tensor_mark("policy") if sized_before else NO_MARK
        )
    sides = {target: SCENARIO_MARK} | sides | side_files(given, target)
    check_outputs(sides=sides, reads=sources_of(given))
    return target
