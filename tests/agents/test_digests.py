"""What the digest of an agent follows."""

import shutil
from pathlib import Path

import pytest

from rtvcbf_gym.agents import classical, loading
from rtvcbf_gym.agents.loading import fingerprint
from tests.agents.models import (
    ID,
    saved,
    zoo_settings,
)

pytestmark = [
    pytest.mark.usefixtures("empty_folder"),
    pytest.mark.filterwarnings("ignore:Path .* Will create it"),
]


def test_a_zips_digest_follows_its_statistics_settings_and_options_but_not_its_place():
    zoo_settings({"normalize": True})
    _, env = saved(f"logs/{ID}", f"logs/{ID}/vecnormalize.pkl", steps=0)
    digests, released = [fingerprint("logs")], loading.released_fingerprint("logs")
    shutil.copytree("logs", "moved")
    assert fingerprint("moved") == digests[0]
    env.reset()
    env.save(f"logs/{ID}/vecnormalize.pkl")
    digests.append(fingerprint("logs"))
    zoo_settings({"normalize": True}, {"policy_period": 2.0})
    digests += map(fingerprint, ("logs", "logs@statistics=none", "logs@actions=velocity"))
    assert len(set(digests)) == 5 and loading.released_fingerprint("logs") == released


def test_a_modules_digest_follows_its_own_imports_and_data_but_not_its_output(monkeypatch):
    files = {
        "craft/__init__.py": "",
        "craft/pilot.py": (
            "import numpy, pathlib\nfrom . import gains\nTRACE = 'trace.txt'\n"
            "def act(obs, n=1):\n"
            "    import craft_helper\n"
            "    open(TRACE, 'a').write('step')\n"
            "    return numpy.load(f'table_{n}.npy')\n"
        ),
        "craft/gains.py": "import os\ndef read(): return open(os.path.join('data', 'k.json'))\n",
        "craft_helper.py": "",
        "data/k.json": "",
        "table_1.npy": "",
    }
    unrelated = dict.fromkeys(("trace.txt", "notes.txt", "craft/unused.py"), "")
    for name, text in (files | unrelated).items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.syspath_prepend(Path.cwd())
    for name, text in (files | unrelated).items():
        before = fingerprint("craft.pilot:act")
        Path(name).write_text(text + "changed = 1\n")
        assert (fingerprint("craft.pilot:act") != before) == (name in files), name


def test_each_version_of_a_built_in_name_has_its_own_digest():
    for name in ("constant", "lqr-fast", "mpc", "ppo"):
        assert fingerprint(name, 3) != fingerprint(name, 2) == fingerprint(name)
    assert fingerprint("ppo-leaning", 3) == fingerprint("ppo-leaning")


def test_a_built_in_agents_digest_follows_its_settings(monkeypatch):
    names = [name for name in loading.AGENTS if name not in loading.SHIPPED]
    digests = [fingerprint(name) for name in names]
    assert len(set(digests)) == len(digests)
    assert [fingerprint(name) for name in names] == digests

    def slower(env, seed):
        return classical.FastLQR(env.scenario, classical.Profile(cruise=0.1))

    monkeypatch.setitem(loading.BUILT_IN, "lqr-fast", slower)
    assert fingerprint("lqr-fast") not in digests
    assert loading.released_fingerprint("lqr-fast") == ""
