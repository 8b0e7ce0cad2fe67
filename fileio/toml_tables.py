"""TOML files as people type them, and checked tables with messages that name the mend."""

import codecs
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any, ClassVar, Literal, TypeVar, get_args, get_origin, get_type_hints

from pydantic import (
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)
from pydantic_core import ErrorDetails

from .atomic import PathLike
from .ceilings import MAX_DEPTH, MAX_SETTINGS_BYTES, TOO_DEEP, is_too_deep
from .errors import InputError, suggestion, warn
from .inputs import note_input
from .text import marked_encoding

__all__ = ["SettingsTable", "parse", "read_toml", "with_keys_of"]

# Comments and the other kinds of string are matched too, so that quotes inside them are skipped.
_TOKEN = re.compile(
    r"""\#[^\n]*|"{3}[\s\S]*?(?:"{3}|\Z)|'{3}[\s\S]*?(?:'{3}|\Z)|'[^'\n]*'?"""
    r"""|"(?P<basic>(?:[^"\\\n]|\\.)*+)(?P<closed>")?"""
)
_PRINTABLE_ESCAPE = re.compile(r'\\(?:[\\"]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})')
_PATH = re.compile(r"^(?:[A-Za-z]:|\.\.?|~)\\|\\[^btnfr]|\.[A-Za-z*]\w{0,11}$")
_DEEP_KEY = re.compile(rf"""^\[*+(?:[\w"' \t-]++\.){{{MAX_DEPTH + 1}}}""", re.MULTILINE)
_SYNTAX_MENDS = (
    ("[\u201c\u201d\u2018\u2019]", 'Use plain quotes ("), not curly ones.'),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no thousands separator."),
    (r"=\s*-?\.\d", "Write a digit before the decimal point, as in 0.5."),
    (r"=\s*-?[\d.]+\s*[A-Za-z%]", "Write the number alone; the key's name gives the unit."),
    (r"=\s*(True|False|TRUE|FALSE)", "Write true and false in lower case."),
    (r"""=\s*[^\s"'\[{\d+-]""", 'Put text in quotes, as in name = "hydrogen".'),
    (r"\\", "Write paths with forward slashes."),
)
_EXPECTED = {
    "float": "must be a number",
    "int": "must be a whole number",
    "finite": "must be a finite number",
    "string_type": "must be text in quotes",
    "bool": "must be true or false",
    "model": "must be a table of keys, under a heading in single [brackets]",
    "dict": "must be a table of keys",
    "list": "must be a list; for a list of tables, use headings in double [[brackets]]",
    "tuple": "must be a list; for a list of tables, use headings in double [[brackets]]",
}


def read_toml(path: PathLike) -> dict[str, Any]:
    """The tables of a TOML file, whatever its encoding, line ends and style of path."""
    note_input(path)
    text = _TOKEN.sub(_keep_backslashes, _read_text(Path(path)))
    too_deep = InputError(f"{path} {TOO_DEEP}. Check that it is the right file.")
    if _DEEP_KEY.search(text):  # whose parsing grows with the square of its depth
        raise too_deep
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_message(path, text, str(error))) from error
    except RecursionError as error:
        raise too_deep from error
    except ValueError as error:
        raise InputError(f"{path} has a number that is too long to read. Shorten it.") from error
    if is_too_deep(tables):
        raise too_deep
    return tables


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SETTINGS_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}. Check the path.") from error
    if len(data) > MAX_SETTINGS_BYTES:
        raise InputError(
            f"{path} is over {MAX_SETTINGS_BYTES // 1024**2} MiB, the limit for a settings file. "
            "Keep data in files of its own, and name them here."
        )
    encoding = marked_encoding(data)
    try:
        text = codecs.decode(data, encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or b"\0" in data:
            raise InputError(f"{path} is not a text file. Give a TOML file in UTF-8.") from error
        text = data.decode("cp1252", errors="replace")
        line = data.count(b"\n", 0, error.start) + 1
        warn(
            f"{path}, line {line}: not UTF-8, so it is read as Western European text (cp1252). "
            "If names look wrong, save it as UTF-8."
        )
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Give a TOML file in UTF-8.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def _keep_backslashes(token: re.Match[str]) -> str:
    r"""Take "C:\new\table.csv" as typed; TOML would find a newline and a tab in it."""
    body = token["basic"]
    if not body or not token["closed"]:
        return token[0]
    unescaped = _PRINTABLE_ESCAPE.sub("_", body)
    if "\\" in unescaped and _PATH.search(unescaped):
        return '"' + body.replace("\\", "\\\\") + '"'
    return token[0]


def _syntax_message(path: PathLike, text: str, reason: str) -> str:
    found = re.search(r" \(at line (\d+), column \d+\)", reason)
    lines = text.rstrip("\n").split("\n")
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()[:120]
    reason = reason.split(" (at ")[0][:120]
    if re.search("twice|overwrite", reason):
        mend = "Give each key once, and head each table of a list with double [[brackets]]."
    else:
        mends = (mend for pattern, mend in _SYNTAX_MENDS if re.search(pattern, line))
        mend = next(mends, "Write each line as key = value, or as a [heading].")
    return f"{path}, line {number}: not valid TOML ({reason}): {line}\n{mend}"


def _leaves(annotation: object) -> Iterator[object]:
    """The plain types and the literal values that an annotation is made of."""
    parts = get_args(annotation)
    if get_origin(annotation) is Literal:
        yield from parts
    elif parts:
        for part in parts:
            yield from _leaves(part)
    else:
        yield annotation


def folded(key: object) -> str:
    return re.sub("[- ]", "_", str(key).strip().casefold())


def _holds_boolean(value: object) -> bool:
    if isinstance(value, Mapping):
        value = list(value.values())
    items = value if isinstance(value, list | tuple) else [value]
    return any(isinstance(item, bool) for item in items)


class SettingsTable(BaseModel):
    """A frozen table of settings. Keys and choices may be in any letter case."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    # For keys that other tools have: a pattern, and what to write here instead.
    hints: ClassVar[tuple[tuple[str, str], ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, table: object) -> object:
        if not isinstance(table, Mapping):
            return table
        names = [field.alias or name for name, field in cls.model_fields.items()]
        known = {name.casefold(): name for name in names}
        matched = {}
        for key, value in table.items():
            name = known.get(folded(key))
            if name is None:
                shown = str(key)[:60]
                hints = [f"{hint} " for near, hint in cls.hints if re.search(near, shown, re.I)]
                advice = suggestion(shown, names)
                hint = hints[0] if hints and not advice.startswith("Did you mean") else ""
                raise InputError(f"unknown key {shown!r}. {hint}{advice}")
            if name in matched:
                raise InputError(f"{name} is given twice, in different spellings. Remove one.")
            matched[name] = value
        return matched

    @field_validator("*", mode="before")
    @classmethod
    def _match_values(cls, value: object, info: ValidationInfo) -> object:
        leaves = list(_leaves(cls.model_fields[info.field_name or ""].annotation))
        numeric = (int in leaves or float in leaves) and bool not in leaves
        if numeric and _holds_boolean(value):
            raise InputError("true and false are not numbers. Give a number.")
        if isinstance(value, str):
            choices = {leaf.casefold(): leaf for leaf in leaves if isinstance(leaf, str)}
            return choices.get(value.strip().casefold(), value)
        return value


SettingsT = TypeVar("SettingsT", bound=BaseModel)


def with_keys_of(record: Any) -> Callable[[type[SettingsT]], type[SettingsT]]:
    """Give a table a key for each field of a dataclass, with that field's type and default.

    The table then declares only the keys that a file writes in another way than Python does.
    """

    def extended(table: type[SettingsT]) -> type[SettingsT]:
        types = get_type_hints(record)
        keys: dict[str, Any] = {
            field.name: (types[field.name], ... if field.default is MISSING else field.default)
            for field in fields(record)
            if field.name not in table.model_fields
        }
        return create_model(table.__name__, __base__=table, __module__=table.__module__, **keys)

    return extended


def parse(model: type[SettingsT], table: Mapping[str, Any], where: str) -> SettingsT:
    """Check `table` against `model`. `where` names the file in the message of any fault."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        fault = error.errors(include_url=False)[0]
        place = _place(fault, table)
        parts = (where, place, _complaint(fault))
        raise InputError(": ".join(part for part in parts if part)) from error


def _entry(table: object, key: str) -> object:
    if not isinstance(table, Mapping):
        return None
    return {folded(name): value for name, value in table.items()}.get(key.casefold())


def _place(fault: ErrorDetails, table: object) -> str:
    """A path such as `stores[2] (acaes).efficiency`, counting from 1."""
    place = ""
    for part in fault["loc"]:
        if isinstance(part, int) and isinstance(table, list | tuple) and part < len(table):
            table = table[part]
            name = _entry(table, "name")
            place += f"[{part + 1}]" + (f" ({name[:40]})" if isinstance(name, str) else "")
        elif isinstance(part, str):
            entry = _entry(table, part)
            # Pydantic also lists the branch of a union, which is no key of the user's.
            if entry is not None or (fault["type"] == "missing" and part == fault["loc"][-1]):
                place, table = f"{place}.{part}", entry
    return place.lstrip(".")


def _complaint(fault: ErrorDetails) -> str:
    kind, context = fault["type"], fault.get("ctx", {})
    if kind == "missing":
        return "this key is missing. Add it."
    if kind in ("value_error", "assertion_error"):
        return str(context["error"])
    given = fault["input"]
    shown = _brief(given)
    if kind == "literal_error":
        choices = re.findall("'([^']*)'", context["expected"])
        bare = shown.strip("'")
        return f"{shown} is not a choice. {suggestion(bare, choices)}"
    plain = re.sub(r"^\w+ should", "must", fault["msg"]).replace(" after validation", "")
    rule = next((text for start, text in _EXPECTED.items() if kind.startswith(start)), plain)
    return f"{rule}; got {shown}."


def _brief(value: object) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge number"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
