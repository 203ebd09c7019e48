"""What other libraries ask of `info`, the spec and the batches' keywords."""

import csv
import json
import pickle
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.env_util import make_vec_env as sb3_make_vec_env
from stable_baselines3.common.monitor import get_monitor_files

from rtvcbf_gym import RTVCBFShield, Scenario, VelocityAction
from rtvcbf_gym.sb3 import make_vec_env
from tests.helpers import ROOT, column, episode

BARE, SHIELDED = "CubeSatDock-v0", "CubeSatDockShielded-v0"
SHORT = Scenario.load("random").replace(horizon=12.0)
RAM = np.float32([1, 0.3])
ARRAYS = ("state", "shield_action", "executed_action")


class Twice(gym.Wrapper):
    def step(self, action):
        result = self.env.step(action)
        return result if result[2] or result[3] else self.env.step(action)


SINGLES = {
    "bare": lambda **k: gym.make(BARE, **k),
    "id": lambda **k: gym.make(SHIELDED, **k),
    "paper's": lambda **k: gym.make(SHIELDED, shield="tvcbf", **k),
    "wrapper": lambda **k: RTVCBFShield(gym.make(BARE, **k)),
    "repeated": lambda **k: RTVCBFShield(Twice(gym.make(BARE, **k))),
}


def documented_codes():
    text = (ROOT / "docs/environment.md").read_text("utf-8")
    rows = re.findall(
        r"^\| `(\w+)` \| (.*) \|$", text.partition("| Key | Names |")[2], re.MULTILINE
    )
    return {key: re.findall(r"`(\w+)`", names) for key, names in rows[:4]}


def logged(folder, *names):
    """The rows of a folder's monitor files, read as `load_results` reads them, without pandas."""
    rows = []
    for path in get_monitor_files(str(folder)):
        header, *lines = Path(path).read_text("utf-8").splitlines()
        assert "t_start" in json.loads(header.removeprefix("#"))
        rows += [[row[name] for name in names] for row in csv.DictReader(lines)]
    return sorted(rows)


def form(info):
    return {key: (type(value), value.dtype, value.shape) for key, value in info.items()}


@pytest.mark.parametrize("kind", SINGLES)
def test_numeric_info_says_the_same_in_the_documented_codes_and_keeps_its_form(kind):
    env, worded, codes = SINGLES[kind](info="numeric"), SINGLES[kind](), documented_codes()
    first, _ = env.reset(seed=0)[1], worded.reset(seed=0)
    dtypes = {key: value.dtype.name for key, value in first.items()}
    assert dtypes.pop("executed_action") == "float32" and {*dtypes.values()} == {"float64", "int64"}
    for _ in range(40):
        (*_, terminated, _, info), expected = env.step(RAM), worded.step(RAM)[4]
        assert form(info) == form(first)
        np.testing.assert_equal(
            {k: codes[k][v] if k in codes else v for k, v in info.items()}, expected
        )
        if terminated:
            assert form(env.reset(seed=1)[1]) == form(first)
            worded.reset(seed=1)


def test_a_numeric_reset_has_the_starts_clearances_and_nothing_of_the_last_episode():
    env = gym.make(SHIELDED, scenario="paper", info="numeric", correction_penalty=1)
    episode(env, lambda _: RAM)
    info = env.reset(options={"state": [-8, -0.1, 0, 0]})[1]
    gamma = np.radians(10)
    assert info.pop("clearance_debris") == pytest.approx(3 - 0.3)
    assert info.pop("clearance_los") == pytest.approx(
        (0.05 + 8 * np.tan(gamma) - 0.1) * np.cos(gamma)
    )
    assert {key for key, value in info.items() if value.any()} == {
        "state", "shield_feasible", "shield_certified", "shield_margin", "shield_limit",
    }  # fmt: skip


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_numeric_batch_matches_gymnasiums_own_across_resets(mode):
    keywords, options = {"scenario": SHORT, "info": "numeric"}, {"autoreset_mode": mode}
    ours = gym.make_vec(SHIELDED, 3, **options, **keywords)
    theirs = gym.make_vec(SHIELDED, 3, "sync", options, **keywords)
    info, expected = ours.reset(seed=0)[1], theirs.reset(seed=0)[1]
    first = form(info)
    assert ours.autoreset_mode is theirs.autoreset_mode
    for _ in range(30):
        if "final_obs" in info:
            assert info.pop("final_obs").tolist() == np.stack(expected.pop("final_obs")).tolist()
        np.testing.assert_equal(info, expected)
        for part in (info, expected):
            assert form({k: v for k, v in part.items() if "final_" not in k}) == first
        info, expected = (envs.step(np.tile(RAM, (3, 1)))[4] for envs in (ours, theirs))


def test_default_floats_are_numpys_and_still_serve_as_pythons():
    env, vec_env = gym.make(SHIELDED), make_vec_env(1)
    env.reset(seed=0), vec_env.reset()
    _, reward, terminated, truncated, single = env.step(RAM)
    assert (type(reward), type(terminated), type(truncated)) == (float, bool, bool)
    for info in (single, vec_env.step(RAM[None])[3][0]):
        scalars = {k: v for k, v in info.items() if k not in ARRAYS}
        assert json.loads(json.dumps(scalars)) == scalars
        assert {type(value) for value in scalars.values()} == {np.float64, bool, str}
        assert isinstance(info["cost"], float) and info["shield_certified"] is True


@pytest.mark.parametrize(("speed", "outcome"), [(0.04, "docked"), (0.06, "hard_contact")])
def test_only_the_step_of_a_hard_contact_has_its_cost(speed, outcome):
    start, expected = {"state": [-2.5 * speed, 0, speed, 0]}, [0, 0, outcome == "hard_contact"]
    infos = episode(gym.make(BARE), lambda _: [0, 0], options=start)
    assert infos[-1]["outcome"] == outcome and not column(infos, "cost").any()
    assert column(infos, "cost_hard_contact").tolist() == expected
    envs = gym.make_vec(BARE, 1)
    envs.reset(seed=0, options=start)
    assert [envs.step([[0, 0]])[4]["cost_hard_contact"][0] for _ in range(4)] == [*expected, 0]


@pytest.mark.parametrize(
    "scenario", [SHORT, Scenario.load("eccentric-orbit"), ROOT / "tests/formats/v1/mission.toml"]
)
def test_a_spec_goes_through_json_and_back(scenario):
    plant = gym.make(BARE, scenario=scenario, theta=np.float32(0.5), info="numeric")
    env = VelocityAction(RTVCBFShield(plant, theta=np.float32(0.75)), gain=np.int64(1))
    assert env.spec.kwargs["scenario"] == scenario
    other = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert other.unwrapped.scenario == Scenario.load(scenario)
    np.testing.assert_equal(env.reset(seed=0), other.reset(seed=0))
    np.testing.assert_equal(env.step(RAM), other.step(RAM))


@pytest.mark.parametrize(
    "keywords",
    [
        {"theta": np.array([0.1, 0.9]), "autoreset_mode": AutoresetMode.SAME_STEP},
        {"vectorization_mode": "sync", "max_episode_steps": -1},
    ],
)
def test_a_batchs_spec_goes_through_json_and_back(keywords):
    envs = gym.make_vec(SHIELDED, 2, scenario=SHORT, disable_env_checker=True, **keywords)
    other = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert type(other) is type(envs) and other.metadata == envs.metadata
    assert other.get_attr("theta") == envs.get_attr("theta")
    assert other.get_attr("scenario") == (SHORT, SHORT)


def test_a_plain_spec_equals_its_json_and_a_callable_is_named():
    spec = gym.make(BARE, theta=0.5).spec
    assert EnvSpec.from_json(spec.to_json()) == spec != gym.make(BARE).spec
    with pytest.raises(TypeError, match=r"lambda.*JSON cannot store"):
        gym.make(BARE, perturbation=lambda u, t, state: 0 * u).spec.to_json()


def test_our_vec_env_takes_stable_baselines_keywords_and_logs_the_same_episodes(tmp_path):
    keywords = {
        "seed": 3,
        "env_kwargs": {"shield": "none", "max_episode_steps": 9, "info": "numeric"},
        "monitor_kwargs": {"info_keywords": ("outcome",)},
    }
    ours = make_vec_env(3, monitor_dir=tmp_path / "ours", **keywords)
    theirs = sb3_make_vec_env(SHIELDED, 3, monitor_dir=str(tmp_path / "theirs"), **keywords)
    ours.reset(), theirs.reset()
    for _ in range(30):
        mine, expected = (envs.step(np.float32([[0, 1], [0, 0], RAM])) for envs in (ours, theirs))
        for info in (*mine[3], *expected[3]):
            info.get("episode", {}).pop("t", None)
        np.testing.assert_equal((mine, ours.reset_infos), (expected, theirs.reset_infos))
    for name in ("theta", "shield_theta", "shield", "scenario", "perturbation", "reward_weights"):
        assert ours.get_attr(name, [0, 2]) == theirs.get_attr(name, [0, 2])
    ours.close(), theirs.close()
    mine, expected = (logged(tmp_path / name, "r", "l", "outcome") for name in ("ours", "theirs"))
    assert mine == expected and len({row[2] for row in mine}) > 1


def test_a_monitor_file_can_be_continued(tmp_path):
    options = {"monitor_dir": tmp_path, "monitor_kwargs": {"override_existing": False}}
    for _ in range(2):
        envs = make_vec_env(2, max_episode_steps=1, **options)
        envs.reset(), envs.step(np.zeros((2, 2))), envs.close()
    assert logged(tmp_path, "l") == [["1"]] * 4


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"info": "numbers"}, "choose from default, numeric"),
        ({"wrapper_class": VelocityAction}, "wrapper_class needs separate environments"),
        ({"theta": 0.1, "env_kwargs": {"theta": 0.2}}, "theta is given both"),
        ({"monitor_kwargs": {"info_keywords": ["cots"]}}, "unknown info key 'cots'"),
        ({"scenario": {"mas": 1}}, "did you mean 'mass'"),
    ],
)
def test_a_bad_keyword_of_make_vec_env_is_named_and_writes_nothing(keywords, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        make_vec_env(2, monitor_dir=tmp_path, **keywords)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "make",
    [
        lambda **k: gym.make_vec(SHIELDED, 3, **k),
        lambda **k: gym.make_vec(SHIELDED, 3, autoreset_mode="SameStep", action="velocity", **k),
        lambda **k: make_vec_env(3, **k),
    ],
    ids=["native", "velocity", "Stable-Baselines3"],
)
def test_a_batch_from_read_only_buffers_flies_on_alike_through_its_resets(make):
    envs, actions, buffers = make(scenario=SHORT), np.tile(RAM, (3, 1)), []
    envs.reset(), envs.step(actions), envs.set_attr("theta", 0.3)
    data = pickle.dumps(envs, 5, buffer_callback=buffers.append)
    twin = pickle.loads(data, buffers=[bytes(buffer) for buffer in buffers])
    for _ in range(30):
        np.testing.assert_equal(twin.step(actions)[:3], envs.step(actions)[:3])
    assert list(twin.get_attr("theta")) == [0.3] * 3
