"""Input that would exhaust the stack or the memory is refused at once, with its limit."""

import json
from dataclasses import replace

import pytest
import safetensors.numpy

from tideover.envs import Fleet, Generator, load_scenario, load_task
from tideover.fileio.ceilings import parse_json
from tideover.fileio.checkpoints import CheckpointFile, CheckpointFormat
from tideover.fileio.errors import InputError
from tideover.fileio.tensor_files import read_tensors
from tideover.fileio.toml_tables import read_toml
from tideover.traces import generate_trace
from tideover.training import EvolutionSettings

FORMAT = CheckpointFormat("study", None, 1)


def nested(depth):
    return "[" * depth + "]" * depth


def test_the_limit_on_nesting_is_as_stated():
    assert parse_json(nested(50)) == json.loads(nested(50))
    with pytest.raises(ValueError, match="more than 50 deep"):
        parse_json(nested(51))


@pytest.mark.parametrize("depth", [60, 700, 100_000])
def test_every_reader_refuses_deep_nesting(tmp_path, depth):
    file = tmp_path / "deep"
    document = f'{{"format": "tideover-task", "task": {nested(depth)}}}'
    for text, read in [
        (document, load_task),
        (document, lambda path: generate_trace(1, model=path)),
        (f"key = {nested(depth)}", read_toml),
        ("a." * depth + "b = 1", read_toml),
        ("[" + "a." * depth + "b]", read_toml),
    ]:
        file.write_text(text)
        with pytest.raises(InputError, match="more than 50 deep"):
            read(file)
    file.write_text(document)
    with pytest.raises(InputError, match="may be damaged"):
        CheckpointFile(file, FORMAT, "run").resume()
    file.write_bytes(safetensors.numpy.save({}, {"tideover": document}))
    with pytest.raises(InputError, match="is damaged"):
        read_tensors(file, "policy", 1)


def test_a_checkpoint_of_another_run_says_what_differs(tmp_path):
    CheckpointFile(tmp_path / "kept.json", FORMAT, {"seed": 1, "effort": 1}).save({})
    with pytest.raises(InputError, match=r"another seed \(1, and not 2\)\. "):
        CheckpointFile(tmp_path / "kept.json", FORMAT, {"seed": 2, "effort": 1}).resume()


def test_units_that_fail_are_limited_in_all():
    steady = [Generator(f"g{k}", 1, units=10_000) for k in range(1000)]
    failing = [replace(each, forced_outage_rate=0.1, repair_hours=9) for each in steady]
    assert len(Fleet([], generators=failing[:10] + steady[10:]).generators) == 1000
    with pytest.raises(InputError, match="10,000,000 units that can fail; the limit is 100,000"):
        Fleet([], generators=failing)


def test_steps_times_series_are_limited(tmp_path):
    (tmp_path / "load.csv").write_text("date,load [GW]\n2021-01-01,1\n2021-01-15,1\n")
    trace = '[trace]\nstep_hours = 0.005\n[trace.demand]\nfile = "load.csv"\n'
    steady = "[[trace.generation]]\nconstant_gw = 1\n"
    plant = (
        '[[generators]]\nname = "g{}"\ncapacity_gw = 1\navailability.monthly = ' + f"{[1] * 12}\n"
    )
    for text in [
        trace + steady * 4000 + plant.format(0),
        trace.replace("0.005", "0.001") + "".join(map(plant.format, range(1000))),
    ]:
        (tmp_path / "big.toml").write_text(text)
        with pytest.raises(InputError, match="values; the limit is 500,000,000"):
            load_scenario(tmp_path / "big.toml")


def test_the_counts_of_tasks_and_of_training_are_limited():
    task = load_task("StorageDays-v0")
    for change in [{"twins": [0] * 1001}, {"scoring": task.scoring._replace(streams=10**9)}]:
        with pytest.raises(InputError, match="from 1 to 1,000"):
            replace(task, **change)
    with pytest.raises(InputError, match=r"stressed_years must be .* to 1,000,000"):
        EvolutionSettings(stressed_years=10**10)
