"""The check, made before any work, that writing its outputs will destroy nothing."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from .atomic import PathLike, check_writable, is_stream
from .errors import InputError
from .inputs import note_input, one_run
from .text import marked_encoding

# A mark is a pattern that is sought near the start of a file, and shows what kind of file it is.
PLOT_MARK = rb"\A\x89PNG.*Matplotlib.*pHYs\0\0\x13\xfe"  # Matplotlib's name, and 130 dpi
NO_MARK = rb"(?!)"  # no file has it, so none is replaced
SCENARIO_MARK = rb"(?im:^[^\w#\n]*(\[\s*(trace\s*[.\]]|stores\s*\]\])|stores\s*=\s*\[\s*\{))"
MODEL_MARK = rb'"format":\s*"tideover-weather-model"'
# Tables have many forms, so this is of any text that is not settings, code or JSON.
TABLE_MARK = rb'\A(?!.*?(\0|(?m:^ *(\{|"?[\w.]+"?\s*=|(def|import) ))))'
_MARKED_BYTES = 65_536


def check_outputs(
    *named: PathLike, sides: Mapping[Path, bytes] | None = None, reads: Iterable[PathLike] = ()
) -> None:
    """Refuse outputs that cannot be written, or whose writing would lose something.

    Inside `one_run`, and so in any command, they are also compared with each file that the run
    has read, and with each that it goes on to read.

    Args:
        named: files whose kind is checked elsewhere, as a checkpoint's is when it is read.
        sides: files, each with its mark. They replace only a file that has the mark, and so is of
            the same kind. That protects even an input which the run does not know of.
        reads: further inputs, such as `sources_of(scenario)`.
    """
    sides, seen = sides or {}, dict[str, PathLike]()
    with one_run():
        note_input(*reads)
        for path in [*named, *sides]:
            check_writable(path)
            real = os.path.normcase(os.path.realpath(path))
            if real in seen and not is_stream(path):
                raise InputError(
                    f"Cannot write both {seen[real]} and {path}: they are the same file. "
                    "Choose another name for one."
                )
            seen[real] = path
    if folders := seen.keys() & {str(up) for real in seen for up in Path(real).parents}:
        raise InputError(
            f"Cannot write {seen[min(folders)]}: another output needs a folder of that name. "
            "Choose another name for one."
        )
    for path, mark in sides.items():
        check_kind(path, mark)


def check_kind(path: Path, mark: bytes) -> None:
    """Refuse to replace a file of another kind."""
    holds_something = os.path.isfile(path) and path.stat().st_size  # noqa: PTH113 (overlong names)
    if holds_something and not is_stream(path) and not has_mark(path, mark):
        raise InputError(
            f"Cannot write {path}: a file of that name exists, and is not an earlier output "
            "of this kind. Move it, or choose another name or folder for the output."
        )


def has_mark(path: Path, mark: bytes) -> bool:
    if not os.path.isfile(path):  # noqa: PTH113 (Path raises for an overlong name)
        return False
    try:
        with path.open("rb") as file:
            head = file.read(_MARKED_BYTES)
    except OSError:
        return False
    if encoding := marked_encoding(head):
        head = head.decode(encoding, "ignore").encode()
    return re.search(mark, head, re.DOTALL) is not None


def json_mark(key: str) -> bytes:
    """The mark of a result in which this key follows the name of the scenario."""
    return rb'"tideover_version": [^\n]*\s*"scenario": [^\n]*\s*"%b":' % key.encode()


def csv_mark(*first_columns: str) -> bytes:
    return rb"\A%b\b" % re.escape(",".join(first_columns)).encode()


def report_mark(title_start: str) -> bytes:
    return rb"\A<!DOCTYPE html>.*<title>%b" % re.escape(title_start).encode()


def tensor_mark(kind: str) -> bytes:
    """The mark of a file that `write_tensors` wrote. A "general policy" is a "policy" too."""
    return rb'"tideover":"\{\\"format\\": \\"(\w+ )?%b\\"' % kind.split()[-1].encode()
