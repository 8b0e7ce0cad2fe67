import json
import pickle
from pathlib import Path

import gymnasium
import pytest

from tideover.envs.model.labels import label_of
from tideover.traces import InputError

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.mark.parametrize(
    ("name", "settings", "label"),
    [
        ("Dispatch", {}, ("values", "full", 2, 1, None)),
        (
            "Dispatch",
            {"action": "rates", "observation": "bare", "forecast": "perfect:336"},
            ("rates", "bare", 2, 1, 336),
        ),
        ("Weeks", {"action": "continuous"}, ("task", "full", 3, 3, None)),
        ("Forecast", {}, ("task", "full", 2, 1, 192)),
        ("Fleets", {}, ("task", "fleet", 3, 3, None)),
    ],
)
def test_an_action_space_says_what_its_env_means_even_when_saved(name, settings, label):
    one = gymnasium.make(f"tideover:Storage{name}-v0", **settings).action_space
    many = gymnasium.make_vec(f"tideover:Storage{name}-v0", 2, **settings).single_action_space
    assert label_of(one) == label_of(pickle.loads(pickle.dumps(many))) == label


def test_a_version_1_label_is_read_and_a_newer_one_refused():
    space = gymnasium.spaces.Discrete(4)
    space.tideover_label = json.loads((SAMPLES / "space-label-v1.json").read_text())
    assert label_of(space) == ("task", "full", 2, 1, 192)
    space.tideover_label["format_version"] = 99
    with pytest.raises(InputError, match="Upgrade"):
        label_of(space)
