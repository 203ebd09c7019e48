"""What the digest of an agent follows."""

import shutil

import pytest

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
    digests = [fingerprint("logs")]
    shutil.copytree("logs", "moved")
    assert fingerprint("moved") == digests[0]
    env.reset()
    env.save(f"logs/{ID}/vecnormalize.pkl")
    digests.append(fingerprint("logs"))
    zoo_settings({"normalize": True}, {"policy_period": 2.0})
    digests += map(fingerprint, ("logs", "logs@statistics=none", "logs@actions=velocity"))
    assert len(set(digests)) == 5


def test_each_version_of_a_shipped_policy_has_its_own_digest():
    assert fingerprint("ppo", 3) != fingerprint("ppo", 2) == fingerprint("ppo")
