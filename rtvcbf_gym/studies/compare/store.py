"""A comparison's folder: what it holds already, and whether that may be used."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from rtvcbf_gym.agents.loading import AGENTS, fingerprint, released_fingerprint
from rtvcbf_gym.scenario.model import plain_settings
from rtvcbf_gym.studies.common.blocks import load_block, save_block
from rtvcbf_gym.studies.common.cells import Cell, fly_cells
from rtvcbf_gym.studies.common.flights import Key, blocks_of
from rtvcbf_gym.studies.common.rollout import Columns
from rtvcbf_gym.studies.compare.outputs import remove_outputs, write_outputs
from rtvcbf_gym.studies.compare.plan import FORMAT_VERSION, CompareSettings, Result
from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.folders import Manifest, versions

DIGESTS = "agent_digests"
# The settings that versions 1 and 2 lack.
ADDED = {"navigation_error": CompareSettings.navigation_error}
# The agents that version 1 knew under a name that now stands for another.
RENAMED = {"ppo": "ppo-leaning"}
# Flights of one agent agree within this share. The guard's corrections have changed since version
# 1, and other processors round differently, but another policy differs by far more.
SAME_FLIGHT, SAME_GUARDED_FLIGHT, PROBED = 1e-3, 0.1, 25


def _manifest(folder: Path) -> Manifest:
    return Manifest(folder, "comparison", FORMAT_VERSION)


def _read(manifest: Manifest) -> dict[str, Any]:
    stored = manifest.read()
    agents, digests = (stored["settings"].get(key) for key in ("agents", DIGESTS))
    if not (isinstance(digests, dict) and list(digests) == agents):
        raise InputError(f"{manifest.path} is damaged: it lacks its agents or their digests")
    return stored


def stored_agents(folder: Path) -> tuple[str, ...] | None:
    manifest = _manifest(folder)
    return tuple(_read(manifest)["settings"]["agents"]) if manifest.path.exists() else None


class Store:
    """The folder, locked by `with`. It keeps its version until something is flown into it."""

    def __init__(self, folder: Path, resume: bool) -> None:
        self.folder, self.resume, self.manifest = folder, resume, _manifest(folder)

    def __enter__(self) -> Self:
        self.manifest.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self.manifest.__exit__()

    @property
    def renamed(self) -> dict[str, str]:
        """The stored agents that go by another name now."""
        if not (self.resume and self.manifest.path.exists()):
            return {}
        stored = _read(self.manifest)
        return {
            old: new
            for old, new in RENAMED.items()
            if new in AGENTS and stored["settings"][DIGESTS].get(old) == _digest(stored, new)
        }

    def open(
        self, settings: CompareSettings, cells: list[Cell], digests: dict[str, str], refly: bool
    ) -> tuple[list[Cell], dict[Key, Columns]]:
        """Start or resume. Returns the cells with any further notes, and the blocks to keep."""
        now = plain_settings(settings) | {DIGESTS: digests}
        self.manifest.open(
            now, self.resume, lambda old: ADDED | old["settings"] | {DIGESTS: digests}
        )
        stored, blocks = _read(self.manifest), blocks_of(cells)
        done = {key: found for key in blocks if (found := load_block(self._path(key)))}
        notes = {old: f"the weights now named {new}" for old, new in self.renamed.items()}
        changed = []
        for agent in settings.agents:
            own = {key: block for key, block in blocks.items() if block.agent == agent}
            if _is_same(stored, own, done):
                continue
            if agent in AGENTS and own.keys() <= done.keys() and not refly:
                notes[agent] = "as an earlier release shipped it; today's agent is another"
                digests = digests | {agent: stored["settings"][DIGESTS][agent]}
            else:
                changed.append(agent)
        if changed and not refly:
            raise InputError(
                f"cannot resume {self.folder}: {' and '.join(map(repr, changed))} changed since "
                f"its episodes were flown ({DIGESTS}); add --refly to fly only that again"
            )
        done = {key: found for key, found in done.items() if blocks[key].agent not in changed}
        if len(done) < len(blocks):
            self._reopen(stored, now | {DIGESTS: digests}, blocks.keys() - done.keys())
        return [_noted(cell, notes.get(cell.agent), done, blocks) for cell in cells], done

    def _reopen(self, stored: dict[str, Any], now: dict[str, Any], dropped: set[Key]) -> None:
        """The digests change last, so that no kill can leave old episodes under a new one."""
        self.manifest.update(finished=False)
        table, version = self.folder / "episodes.csv", stored["format_version"]
        earlier = version < FORMAT_VERSION
        if earlier and table.exists():  # This release may not fly the same again.
            table.replace(self.folder / f"episodes-v{version}.csv")
        remove_outputs(self.folder)
        for key in dropped:
            self._path(key).unlink(missing_ok=True)
        name = "earlier_versions" if version == 1 else f"earlier_versions_{version}"
        moved = {name: stored.get("versions"), "versions": versions()}
        self.manifest.update(
            format_version=FORMAT_VERSION, settings=now, **moved if earlier else {}
        )

    def save(self, key: Key, columns: Columns) -> None:
        save_block(self._path(key), columns)

    def finish(self, settings: CompareSettings, results: list[Result]) -> None:
        """Write each file that is missing."""
        stored = self.manifest.read()
        write_outputs(settings, results, self.folder, stored)
        if not stored["finished"]:
            self.manifest.finish()

    def _path(self, key: Key) -> Path:
        return self.folder / "cells" / "{:04d}-{:04d}.npz".format(*key)


def _digest(stored: dict[str, Any], source: str, dimensions: int = 2) -> str:
    if stored["format_version"] == 1:
        return released_fingerprint(source)
    return fingerprint(source, dimensions)


def _is_same(stored: dict[str, Any], own: dict[Key, Cell], done: dict[Key, Columns]) -> bool:
    """Whether the agent of these blocks is the one that flew those of them that are done."""
    cell, kept = next(iter(own.values())), [key for key in own if key in done]
    digest = _digest(stored, cell.source, cell.setup.scenario.dimensions)
    if stored["settings"][DIGESTS][cell.agent] != digest:
        return False
    if stored["format_version"] > 1 or not cell.notes or len(kept) in (0, len(own)):
        return True
    # Version 1's digest left out what is applied to a model, so only a flight can tell.
    key = min(kept, key=lambda key: own[key].shield == "guarded")
    (again,) = fly_cells([replace(own[key], seeds=own[key].seeds[:PROBED], drawn=0)])
    share = SAME_GUARDED_FLIGHT if own[key].shield == "guarded" else SAME_FLIGHT
    agree = [np.isclose(again[k], done[key][k][:PROBED], rtol=share) for k in ("time", "delta_v")]
    return bool(np.all(agree, axis=0).mean() >= 0.5)


def _noted(cell: Cell, note: str | None, done: dict[Key, Columns], blocks: dict[Key, Cell]) -> Cell:
    """What is applied today says nothing of an agent that version 1 alone has flown."""
    if cell.notes and all(
        key in done and "depth" not in done[key]
        for key, block in blocks.items()
        if block.agent == cell.agent
    ):
        cell = replace(cell, notes=())
    return cell if note is None else replace(cell, notes=(note, *cell.notes))
