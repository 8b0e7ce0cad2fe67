"""Arrays with a JSON header, as versioned and checksummed safetensors. Loading runs no code."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
from numpy.typing import NDArray

from .atomic import PathLike, replacing
from .ceilings import MAX_FILE_BYTES, parse_json
from .errors import InputError
from .guard import check_kind, tensor_mark
from .inputs import note_input

Arrays = dict[str, NDArray[Any]]

# One metadata key, since safetensors writes several in no fixed order.
_KEY = "tideover"


def _checksum(header: dict[str, Any], arrays: Arrays) -> str:
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.name} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def write_tensors(
    path: PathLike, kind: str, version: int, header: dict[str, Any], arrays: Arrays
) -> None:
    arrays = {name: np.array(array, order="C") for name, array in arrays.items()}
    header = json.loads(json.dumps({"format": kind, "format_version": version, **header}))
    text = json.dumps({**header, "sha256": _checksum(header, arrays)})
    with replacing(path) as draft:
        check_kind(Path(path), tensor_mark(kind))
        draft.write_bytes(safetensors.numpy.save(arrays, {_KEY: text}))


def format_of(path: PathLike) -> str | None:
    """The kind that a file claims to be; None if it cannot be read."""
    if not os.path.isfile(path):  # noqa: PTH113 (Path raises for an overlong name)
        return None
    try:
        with safetensors.safe_open(path, "numpy") as file:
            return str(json.loads((file.metadata() or {})[_KEY])["format"])
    except Exception:  # `read_tensors` says what is wrong
        return None


def read_tensors(
    path: PathLike, kind: str, version: int | None, command: str = "train"
) -> tuple[dict[str, Any], Arrays]:
    """The header and arrays of a whole file of this kind, which `command` makes.

    `version` is the latest that can be read; with None, the caller checks it.
    """
    if not kind.endswith("checkpoint"):  # which is read in order to be written again
        note_input(path)
    if not os.path.isfile(path):  # noqa: PTH113 (Path raises for an overlong name)
        raise InputError(f"There is no {kind} file at {path}. Check the path.")
    if Path(path).stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path} is too large to be a {kind} file. Check the path.")
    mend = f"Copy it again, or make a new one with `tideover {command}`."
    try:
        with safetensors.safe_open(path, "numpy") as file:
            header = dict(parse_json((file.metadata() or {})[_KEY]))
            arrays = {name: file.get_tensor(name) for name in list(file.keys())}
    except Exception as error:  # the parsers raise many kinds, and all mean the same here
        raise InputError(f"{path} is damaged, or is not a Tideover {kind} file. {mend}") from error
    if header.get("format") != kind:
        raise InputError(f"{path} is a {header.get('format')!r} file, not a {kind} file. {mend}")
    if version and header.get("format_version") not in range(1, version + 1):
        raise InputError(
            f"{path} has format version {header.get('format_version')!r}, and this Tideover reads "
            f"up to {version}. If a later release wrote it, upgrade Tideover."
        )
    if header.pop("sha256", None) != _checksum(header, arrays):
        raise InputError(f"{path} is damaged: its checksum does not match. {mend}")
    return header, arrays
