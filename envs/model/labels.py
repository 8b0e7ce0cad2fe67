"""What an env's numbers mean, written on its action space.

Spaces of one shape can mean different things. Libraries keep an env's spaces with a model, in its
file too, so the label tells of the env when the env itself is gone. It is plain data, which loads
without Tideover. A wrapper that gives actions a new space rightly loses it.
"""

from typing import Any, NamedTuple

from ...fileio.errors import InputError
from .observations import ObservationMode

_ATTRIBUTE, _VERSION = "tideover_label", 1


class SpaceLabel(NamedTuple):
    """What an agent of this env observes, and what its actions mean."""

    action: str  # an action mode, "task" for merit orders, or "corrections" to a policy's values
    observation: ObservationMode
    stores: int
    step_hours: float
    forecast_hours: float | None

    def attach(self, action_space: Any) -> None:
        setattr(action_space, _ATTRIBUTE, {"format_version": _VERSION, **self._asdict()})


def label_of(action_space: Any) -> SpaceLabel | None:
    found = getattr(action_space, _ATTRIBUTE, None)
    if found is None:
        return None
    if found["format_version"] > _VERSION:
        raise InputError("This model was trained with a newer Tideover. Upgrade Tideover.")
    return SpaceLabel(*(found[name] for name in SpaceLabel._fields))
