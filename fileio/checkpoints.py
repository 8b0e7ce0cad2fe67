"""The one way to resume: a run's progress, in a file that no other run takes up.

Training, solving, the general policy's training, a study and each row of a sweep all use it.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from .. import __version__
from .ceilings import parse_json
from .errors import InputError
from .tables import write_json
from .tensor_files import Arrays, read_tensors, write_tensors

Header = dict[str, Any]

_FIRST_RELEASE = "0.1.0"  # whose files do not all name it
# Finished results of these releases are kept. Empty it in a release that changes results.
SAME_RESULTS = (_FIRST_RELEASE,)
_log = logging.getLogger("tideover")


class CheckpointFormat(NamedTuple):
    """How one kind of run keeps its progress.

    Attributes:
        run: its name in messages.
        tensor_kind: the kind of its tensor file; None for plain JSON, which holds no arrays.
        upgrade: brings the header of an earlier version up to this one.
    """

    run: str
    tensor_kind: str | None
    version: int
    upgrade: Callable[[Header], Header] = dict


class Saved(NamedTuple):
    """A checkpoint as it was read. It is not `exact` if only the `rounded_identity` matched."""

    header: Header
    arrays: Arrays
    exact: bool = True

    @property
    def release(self) -> str:
        return str(self.header.get("tideover_version", _FIRST_RELEASE))

    @property
    def same_results(self) -> bool:
        """Whether this release would repeat the results of the one that wrote the file."""
        return self.release in (__version__, *SAME_RESULTS)


class DamagedCheckpointError(InputError):
    """The file cannot be read as a checkpoint of any version."""


@dataclass(frozen=True)
class CheckpointFile:
    """The checkpoint of one run. With no `path`, nothing is kept.

    Attributes:
        identity: all that the run's results depend on, as a table or a digest.
        rounded_identity: the same as release 0.1.0 wrote it, with weather to the nearest MW.
    """

    path: Path | None
    format: CheckpointFormat
    identity: Any
    rounded_identity: Any = None

    def resume(self) -> Saved | None:
        """What this run saved, or None if it is new. Another run's file is refused."""
        if self.path is None or not self.path.exists():
            return None
        saved = read_checkpoint(self.path, self.format)
        identity = saved.header.get("identity")
        if identity is None or identity not in (self.identity, self.rounded_identity):
            raise self.refusal(identity)
        if identity != self.identity:
            _log.warning("%s knows its weather only to a MW. It is taken to be this.", self.path)
        return saved._replace(exact=identity == self.identity)

    def refusal(self, other: Any = None) -> InputError:
        """The error for a file whose identity is `other`."""
        changed = "scenario, seed or settings"
        if isinstance(other, dict) and isinstance(self.identity, dict):
            own = self.identity, self.rounded_identity or self.identity
            keys = [key for key in own[0] if other.get(key) not in [each[key] for each in own]]
            pairs = {key: (other.get(key), self.identity[key]) for key in keys}
            changed = " and ".join(f"{k}{_was(*pair)}" for k, pair in pairs.items()) or changed
        return InputError(
            f"{self.path} is from a {self.format.run} with another {changed}. Repeat that run's "
            "command to resume it, or delete the file to start afresh."
        )

    def save(self, header: Header, arrays: Arrays | None = None) -> None:
        if self.path is None:
            return
        _, kind, version, _ = self.format
        header = {"identity": self.identity, "tideover_version": __version__, **header}
        if kind is None:
            write_json({"format_version": version, **header}, self.path)
        else:
            write_tensors(self.path, kind, version, header, arrays or {})


def _was(old: object, new: object) -> str:
    """The old and the new value, in brackets; nothing for a table, which would be too long."""
    if any(isinstance(value, dict | list) for value in (old, new)):
        return ""
    return f" ({old}, and not {new})"


def read_checkpoint(path: Path, form: CheckpointFormat) -> Saved:
    """A checkpoint of this or any earlier version, whichever run it is from."""
    fault = f"Cannot resume from {path}: it is not a {form.run}'s checkpoint that can be read"
    mend = "Move or delete it to start afresh, or choose another name."
    try:
        if form.tensor_kind is None:
            header, arrays = dict(parse_json(path.read_bytes())), Arrays()
        else:
            header, arrays = read_tensors(path, form.tensor_kind, None)
        version = header["format_version"]
        if version in range(1, form.version + 1):
            return Saved(header if version == form.version else form.upgrade(header), arrays)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DamagedCheckpointError(f"{fault}. It may be damaged. {mend}") from error
    raise InputError(
        f"{fault}. It has format_version {version!r}, and this Tideover reads up to "
        f"{form.version}. Upgrade Tideover. {mend}"
    )
