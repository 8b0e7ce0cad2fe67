import random
from typing import Annotated, Literal

import pytest
import tomli_w
from pydantic import Field, field_validator

from tideover.fileio.ceilings import MAX_SETTINGS_BYTES
from tideover.fileio.errors import DataWarning, InputError
from tideover.fileio.toml_tables import SettingsTable, parse, read_toml
from tideover.traces.recipes.recipe import TraceRecipe


class Store(SettingsTable):
    name: str
    efficiency: Annotated[float, Field(gt=0, le=1)] = 1.0
    equal_power: bool = False

    @field_validator("name")
    @classmethod
    def _not_blank(cls, name):
        if not name:
            raise InputError("a store needs a name.")
        return name


class Top(SettingsTable):
    basis: Literal["stored", "deliverable"] = "stored"
    sizes: tuple[float, ...] = ()
    stores: tuple[Store, ...] = ()


@pytest.fixture
def load(tmp_path):
    def run(content):
        path = tmp_path / "s.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_toml(path)

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encoding_and_line_ends_do_not_matter(load, encoding, end):
    assert load(f'name = "été"{end}x = 1{end}'.encode(encoding)) == {"name": "été", "x": 1}


@pytest.mark.parametrize(
    "path", [r"C:\Users\new\x.csv", r"data\table.csv", r"..\new", r"\\host\share\x", r"raw\*.csv"]
)
def test_a_windows_path_is_taken_as_typed(load, path):
    assert load(f'# a "quote\nfile = ["{path}"]  # \\d\n') == {"file": [path]}


def test_a_legacy_code_page_is_read_with_a_warning(load):
    with pytest.warns(DataWarning, match="line 2: not UTF-8"):
        assert load('x = 1\nname = "été"'.encode("cp1252"))["name"] == "été"


def test_proper_escapes_keep_their_meaning(load):
    table = {"file": "C:\\new\\table.csv", "name": 'a "b"\tc\nd'}
    assert load(tomli_w.dumps(table)) == table
    assert load(r'file = "donn\u00e9es.csv"') == {"file": "données.csv"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 1\nname = hydrogen\n", "line 2.*\n.*in quotes"),
        ("a = 0,4\n", "line 1.*\n.*decimal point"),
        ("a = 40%\n", "number alone"),
        ("a = True\n", "lower case"),
        ("a = \u201cx\u201d\n", "plain quotes"),
        ("[stores]\n[stores]\n", "line 2.*\n.*double"),
        ("a = " + "[" * 5000, "nested more than 50 deep"),
        ("\0\1\2binary", "not a text file"),
        ("#" * (MAX_SETTINGS_BYTES + 1), "the limit"),
    ],
    ids=lambda text: ascii(text[:12]),
)
def test_bad_toml_is_named_with_its_line_and_mend(load, text, message):
    with pytest.raises(InputError, match=rf"s\.toml(.|\n)*{message}"):
        load(text)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*absent\.toml"):
        read_toml(tmp_path / "absent.toml")


def test_keys_and_choices_may_be_in_any_case():
    table = {"BASIS": "Deliverable", "Stores": [{"Name": "A", "equal-power": True}]}
    expected = Top(basis="deliverable", stores=(Store(name="A", equal_power=True),))
    assert parse(Top, table, "s.toml") == expected


@pytest.mark.parametrize(
    ("store", "message"),
    [
        ({"Efficiency": 70}, r"\(acaes\)\.efficiency: must be less than or equal to 1; got 70"),
        ({"efficiency": "high"}, "efficiency: must be a number; got 'high'"),
        ({"efficiency": float("nan")}, "efficiency: must be a finite number"),
        ({"efficiency": True}, "efficiency: true and false are not numbers"),
        ({"efficency": 1}, r"\(acaes\): unknown key 'efficency'. Did you mean 'efficiency'"),
        ({"NAME": "b"}, "name is given twice"),
        ({"name": ""}, "name: a store needs a name.$"),
    ],
)
def test_a_fault_in_a_table_names_the_file_place_and_value(store, message):
    with pytest.raises(InputError, match=rf"^s\.toml: stores\[2\].*{message}"):
        parse(Top, {"stores": [{"name": "a"}, {"name": "acaes", **store}]}, "s.toml")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"stores": [{}]}, r"stores\[1\]\.name: this key is missing"),
        ({"stores": {"name": "a"}}, r"stores: must be a list.*\[\[brackets\]\]"),
        ({"basis": "stord"}, "Did you mean 'stored'"),
        ({"sizes": [1, True]}, "not numbers"),
    ],
)
def test_a_table_of_the_wrong_shape_says_what_is_wanted(table, message):
    with pytest.raises(InputError, match=message):
        parse(Top, table, "s.toml")


RECIPE = """overcapacity = 0.3
demand = { file = "d.csv", column = "load", annual_twh = 600, where = { area = "A" } }
[[generation]]
file = ["w.csv", "w2.csv"]
share = 1
start = 2019-01-01
"""
PIECES = ['"', "'", "\\", "\n", "[", "]", "{", "=", ".", "#", "\0", "true", "nan", "9" * 400, "[]"]


def test_damaged_settings_load_or_give_an_error_that_names_the_file(load):
    rng = random.Random(0)
    outcomes = []
    for _ in range(1000):
        at = rng.randrange(len(RECIPE))
        text = RECIPE[:at] + rng.choice(PIECES) + RECIPE[at + rng.choice([0, 1, 3, 7]) :]
        try:
            outcomes.append(parse(TraceRecipe, load(text), "s.toml"))
        except InputError as error:
            outcomes.append(str(error))
    messages = [outcome for outcome in outcomes if isinstance(outcome, str)]
    assert 0 < len(messages) < len(outcomes)
    assert all("s.toml" in message and len(message) < 700 for message in messages)
