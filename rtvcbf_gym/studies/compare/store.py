"""A comparison's folder: what it holds already, and whether that may be used."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtvcbf_gym.agents.loading import AGENTS, SHIPPED, fingerprint
from rtvcbf_gym.scenario.model import plain_settings
from rtvcbf_gym.studies.common.blocks import load_block, save_block
from rtvcbf_gym.studies.common.cells import Cell
from rtvcbf_gym.studies.common.flights import Key, blocks_of, changed_names
from rtvcbf_gym.studies.common.rollout import Columns, simulator_digest
from rtvcbf_gym.studies.common.text import Row
from rtvcbf_gym.studies.compare.outputs import output_files, write_outputs
from rtvcbf_gym.studies.compare.plan import FORMAT_VERSION, CompareSettings, Result
from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.folders import Manifest, set_aside, versions
from rtvcbf_gym.support.user_code import module_digest, module_of

DIGESTS, SHIELD_DIGESTS = "agent_digests", "shield_digests"
# The settings that earlier versions lack.
ADDED = {name: getattr(CompareSettings, name) for name in ("navigation_error", "alpha")}
# The agents that version 1 knew under a name that now stands for another.
RENAMED = {"ppo": "ppo-leaning"}
OTHER_GUARD = "the guarded episodes were flown under another version of the guard"
OTHER_AGENT = "as it was when it flew; today's agent is another"


def stored_agents(folder: Path) -> tuple[str, ...] | None:
    store = Store(folder, resume=True)
    return tuple(store.read()["settings"]["agents"]) if store.path.exists() else None


class Store(Manifest):
    """The folder, locked by `with`. It keeps its version until something is flown into it."""

    def __init__(self, folder: Path, resume: bool) -> None:
        super().__init__(folder, "comparison", FORMAT_VERSION)
        self.resume = resume

    def read(self) -> dict[str, Any]:
        stored = super().read()
        agents, digests = (stored["settings"].get(key) for key in ("agents", DIGESTS))
        if not (isinstance(digests, dict) and list(digests) == agents):
            raise InputError(f"{self.path} is damaged: it lacks its agents or their digests")
        return stored

    @property
    def renamed(self) -> dict[str, str]:
        """The stored agents that go by another name now."""
        digests = self.read()["settings"][DIGESTS] if self.resume and self.path.exists() else {}
        return {old: new for old, new in RENAMED.items() if digests.get(old) == fingerprint(new)}

    def start(
        self, settings: CompareSettings, cells: list[Cell], refly: bool
    ) -> tuple[list[Cell], dict[Key, Columns]]:
        """Start or resume. Returns the cells with any further notes, and the blocks to keep."""
        digests = {cell.agent: cell.digest for cell in cells}
        now = plain_settings(settings) | {DIGESTS: digests}
        shields = {name: module_digest(name) for name in settings.shields if module_of(name)}
        if shields:
            now[SHIELD_DIGESTS] = shields
        free = {key: now[key] for key in (DIGESTS, SHIELD_DIGESTS, "hostile") if key in now}
        self.open(now, self.resume, lambda old: ADDED | old["settings"] | free)
        stored, blocks = self.read(), blocks_of(cells)
        found = {key: block for key in blocks if (block := load_block(self._path(key)))}
        # Releases may differ in the guard, if only in rare episodes, which no sample would show.
        same_guard = stored.get("simulator") == simulator_digest()
        current = {k: v for k, v in found.items() if same_guard or blocks[k].shield != "guarded"}
        is_whole = len(found) == len(blocks) and not refly  # It is then shown as it is.
        edited = {blocks[key].agent for key in found if _is_edited(stored, blocks[key])}
        before = stored["settings"].get(SHIELD_DIGESTS, {})
        flown = {blocks[key].shield for key in found}
        edited |= {name for name in flown & shields.keys() if shields[name] != before.get(name)}
        changed = edited | changed_names(blocks, current)
        if not refly and (refused := (edited if is_whole else changed).difference(AGENTS)):
            raise InputError(
                f"cannot resume {self.folder}: {_listed(refused)} changed since its episodes were "
                "flown; add --refly to fly it again"
            )
        reasons = [OTHER_GUARD] if len(current) < len(found) else []
        reasons += [f"the episodes of {_listed(changed)} are another version's"] if changed else []
        notes = {old: f"the weights now named {new}" for old, new in self.renamed.items()}
        done = {
            k: v for k, v in current.items() if not changed & {blocks[k].agent, blocks[k].shield}
        }
        if is_whole:
            done, notes = found, notes | dict.fromkeys(changed, OTHER_AGENT)
            if reasons:
                warnings.warn(f"{'; '.join(reasons)}; --refly flies them again", stacklevel=1)
        elif len(done) < len(blocks):
            self._reopen(stored, now, blocks.keys() - done.keys(), "; ".join(reasons))
        return [_noted(cell, notes.get(cell.agent), done, blocks) for cell in cells], done

    def _reopen(
        self, stored: dict[str, Any], now: dict[str, Any], dropped: set[Key], why: str
    ) -> None:
        """The digests change last, so that no kill can leave old episodes under a new one."""
        self.update(finished=False)
        files = [*output_files(self.folder), *map(self._path, dropped)]
        set_aside(self.folder, files, f"{why or 'episodes are missing'}, so they are flown again")
        version = stored["format_version"]
        name = "earlier_versions" if version == 1 else f"earlier_versions_{version}"
        moved = {name: stored.get("versions"), "versions": versions()}
        self.update(
            format_version=FORMAT_VERSION,
            settings=now,
            simulator=simulator_digest(),
            **moved if why or version < FORMAT_VERSION else {},
        )

    def save(self, key: Key, columns: Columns) -> None:
        save_block(self._path(key), columns)

    def conclude(self, settings: CompareSettings, results: list[Result], prices: list[Row]) -> None:
        """Write each file that is missing."""
        stored = self.read()
        write_outputs(settings, results, prices, self.folder, stored)
        if not stored["finished"]:
            self.finish()

    def _path(self, key: Key) -> Path:
        return self.folder / "cells" / "{:04d}-{:04d}.npz".format(*key)


def _listed(agents: set[str]) -> str:
    return " and ".join(map(repr, sorted(agents)))


def _is_edited(stored: dict[str, Any], cell: Cell) -> bool:
    """Whether its agent's files have changed, if the folder's version took their digest as now."""
    is_code = cell.source not in SHIPPED and not Path(cell.source).is_absolute()
    since = 4 if is_code else 2 if ".zip" in cell.source else 1
    before = stored["settings"][DIGESTS][cell.agent]
    return bool(stored["format_version"] >= since and before != cell.digest)


def _noted(cell: Cell, note: str | None, done: dict[Key, Columns], blocks: dict[Key, Cell]) -> Cell:
    """What is applied today says nothing of an agent that version 1 alone has flown."""
    if cell.notes and all(
        key in done and "depth" not in done[key]
        for key, block in blocks.items()
        if block.agent == cell.agent
    ):
        cell = replace(cell, notes=())
    return cell if note is None else replace(cell, notes=(note, *cell.notes))
