"""A document as one HTML page that needs no other file, no script and no network."""

import base64
import platform
from importlib.metadata import version
from pathlib import Path

import tomli_w

from ... import __version__
from ...envs.model.scenario import Scenario, file_tables
from ...fileio.atomic import PathLike, write_text
from ...fileio.text import printable
from .document import Document, Listing, Part, Table

_TEMPLATE = Path(__file__).parent / "templates" / "report.html"
_LIBRARIES = ("numpy", "numba", "scipy", "highspy", "cma")


def write_report(document: Document, path: PathLike) -> None:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(kind=lambda part: type(part).__name__, embedded=_embedded)
    template = environment.from_string(_TEMPLATE.read_text(encoding="utf-8"))
    write_text(path, template.render(document=document, version=__version__))


def _visible(value: object) -> str:
    """Control characters spelt out, so that a name cannot hide or reorder the text around it."""
    return printable(str(value))


def _embedded(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def reproduction(scenario: Scenario, command: str) -> list[Part]:
    """What a reader needs to get the same figures: `command` reads `scenario.toml`."""
    trace, recipe, folders = scenario.trace, scenario.recipe, (scenario.folder, scenario.folder)
    series = {name: each.table(*folders) for name, each in scenario.series_recipes.items()}
    text = tomli_w.dumps(file_tables(scenario, recipe.table(*folders) if recipe else None, series))
    kind = "generated" if trace.generated else "from files" if recipe else "given in Python"
    facts = [
        ["weather", f"{kind}; {len(trace):,} steps of {trace.step_hours:g} h"],
        ["first step", f"{trace.start:%Y-%m-%d %H:%M} UTC"],
        ["trace fingerprint", trace.fingerprint],
        ["tideover", __version__],
        ["python", platform.python_version()],
        ["libraries", ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)],
    ]
    return [
        Listing("Command", command),
        Listing("scenario.toml", text),
        Table("Weather and versions", ["input", "value"], facts, names=2),
    ]
