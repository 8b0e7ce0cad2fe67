"""`tideover trace fit`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ..fileio.errors import InputError
from ..fileio.guard import MODEL_MARK, check_outputs
from . import console


def fit(
    scenario: Annotated[
        Path, typer.Argument(help="A scenario file with [trace.demand] and [[trace.generation]].")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE.json", help="Where to write the model.")],
    credit: Annotated[str, typer.Option(help="The data's sources, to keep in the model.")] = "",
    as_json: console.JsonFlag = False,
) -> None:
    """Fit the weather generator to two or more years of your own region's data."""
    from ..traces.generator.fitting import fit_weather_model

    if out.suffix.lower() != ".json":
        raise InputError(f"A weather model is a JSON file, so --out must end in .json; got {out}.")
    check_outputs(sides={out: MODEL_MARK}, reads=[scenario])
    console.note(f"Fitting a weather model to {scenario} ...")
    model = fit_weather_model(scenario, credit=credit)
    model.save(out)

    record = model.record
    if as_json:
        found = {"out": str(out), "series": list(model.series), "default_seed": model.default_seed}
        console.print_json(found | asdict(record))
        return
    console.say(
        f"Wrote {out}: {', '.join(model.series)}, fitted to {record.years:g} years.\n"
        "For generated weather with the same mix, put this in a scenario in the current folder:\n\n"
        f"[trace]\novercapacity = {record.overcapacity:g}\n\n"
        f"[trace.generated]\nmodel = {json.dumps(out.as_posix(), ensure_ascii=False)}\n"
        f"wind_share = {record.wind_share:g}\nannual_twh = {record.annual_twh:g}"
    )
