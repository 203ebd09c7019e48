"""A film of one episode, with the desired and the applied thrust."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from rtvcbf_gym.constraints.records import OUTCOMES, RUNNING
from rtvcbf_gym.envs.common import RENDER_FPS
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.support.checks import InputError, check_name, check_positive, require
from rtvcbf_gym.support.files import atomic_path

HOLD_SECONDS = 1  # on the last frame
GIF_COLOURS = {2: 48, 3: 240}  # by dimensions: spheres are shaded by their depth


def record(
    fleet: Fleet, policy: Callable[[Any], Any], path: Path, speed: float, overwrite: bool = False
) -> str:
    """Film a started fleet of one at `speed` times real time, and return its outcome."""
    suffix = check_name(path.suffix.lower(), (".gif", ".mp4"), "film format")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another --out, or add --overwrite")
    stride = math.ceil(check_positive(speed, "speed") / (RENDER_FPS * fleet.policy_period))
    colours = GIF_COLOURS[fleet.scenario.dimensions]
    write = partial(_write_gif, colours=colours) if suffix == ".gif" else _write_mp4
    with atomic_path(path) as scratch:
        write(_frames(fleet, policy, stride), scratch)
    return OUTCOMES[fleet.simulation.batch.logs["outcome"][0]]


def _frames(fleet: Fleet, policy: Callable[[Any], Any], stride: int) -> Iterator[Any]:
    batch, trail = fleet.simulation.batch, []
    while True:
        trail.append(batch.vectors[0, fleet.simulation.places.position].copy())
        running = batch.logs["outcome"] == RUNNING
        if (len(trail) - 1) % stride == 0 or not running[0]:
            frame = fleet.screen.draw(fleet.simulation, 0, fleet.actions[0], trail)
            yield from [frame] * (1 if running[0] else HOLD_SECONDS * RENDER_FPS)
        if not running[0]:
            return
        fleet.step(policy(running))


def _write_gif(frames: Iterator[Any], path: Path, colours: int) -> None:
    from PIL import Image

    # One palette for all frames lets the file store only what changes.
    first = Image.fromarray(next(frames)).quantize(colours, Image.Quantize.MAXCOVERAGE)
    rest = (Image.fromarray(f).quantize(palette=first, dither=Image.Dither.NONE) for f in frames)
    first.save(path, save_all=True, append_images=rest, duration=1000 // RENDER_FPS, loop=0)


def _write_mp4(frames: Iterator[Any], path: Path) -> None:
    ffmpeg = require("imageio_ffmpeg", "video", "writing an MP4")
    first = next(frames)
    writer = ffmpeg.write_frames(str(path), first.shape[1::-1], fps=RENDER_FPS, quality=7)
    writer.send(None)
    try:
        writer.send(first)
        for frame in frames:
            writer.send(frame)
    finally:
        writer.close()
