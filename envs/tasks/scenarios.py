"""The scenario that a user means, who may have named a task."""

from pathlib import Path

from ...fileio.errors import InputError
from ..model.scenario import Scenario, ScenarioLike, load_scenario
from .catalogue import Task, is_reserved, load_task


def scenario_for(given: ScenarioLike | Task) -> Scenario:
    """A scenario; or that of a task, which may be given by its id."""
    if isinstance(given, str) and is_reserved(given):
        given = given if Path(given).is_file() else load_task(given)
    if not isinstance(given, Task):
        return load_scenario(given)
    if given.varied:
        raise InputError(f"{given.id} has a new fleet in each episode, and this needs one fleet.")
    return given.scenario
