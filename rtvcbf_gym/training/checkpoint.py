"""A checkpoint: one zip, written atomically, with all that a run needs to go on."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecNormalize

from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.files import atomic_path, check_format, format_header
from rtvcbf_gym.training.export import model_bytes
from rtvcbf_gym.training.learner import ALGORITHMS

FORMAT_VERSION = 1
_REPLAY_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def save_checkpoint(path: Path, model: Any, history: list[dict[str, Any]]) -> None:
    returns = model.get_vec_normalize_env().ret_rms
    state = format_header("checkpoint", FORMAT_VERSION) | {
        "reward_normalisation": [float(returns.mean), float(returns.var), float(returns.count)],
        "history": history,
    }
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr("state.json", json.dumps(state))
        archive.writestr("model.zip", model_bytes(model))
        replay = getattr(model, "replay_buffer", None)
        if replay is not None:
            arrays = {name: getattr(replay, name)[: replay.size()] for name in _REPLAY_ARRAYS}
            with archive.open("replay.npz", "w", force_zip64=True) as file:
                np.savez(file, position=replay.pos, **arrays)


def load_checkpoint(path: Path, algorithm: str, env: VecNormalize) -> tuple[Any, list[Any]]:
    """The model, set to train on `env`, and the history so far."""
    try:
        with zipfile.ZipFile(path) as archive:
            state = json.loads(archive.read("state.json"))
            check_format(state, "checkpoint", FORMAT_VERSION, path)
            saved = io.BytesIO(archive.read("model.zip"))
            model = ALGORITHMS[algorithm].load(saved, env=env, device="cpu")
            if "replay.npz" in archive.namelist():
                _fill_replay(model.replay_buffer, np.load(io.BytesIO(archive.read("replay.npz"))))
        env.ret_rms.mean, env.ret_rms.var, env.ret_rms.count = state["reward_normalisation"]
        return model, state["history"]
    except InputError:
        raise
    except Exception as error:  # A damaged archive or model can fail in any way.
        raise InputError(
            f"the checkpoint {path} is damaged ({error!r}); restore it, or delete it to train "
            "from the start"
        ) from error


def _fill_replay(replay: Any, arrays: Any) -> None:
    size = len(arrays["rewards"])
    for name in _REPLAY_ARRAYS:
        getattr(replay, name)[:size] = arrays[name]
    replay.pos, replay.full = int(arrays["position"]), size == replay.buffer_size
