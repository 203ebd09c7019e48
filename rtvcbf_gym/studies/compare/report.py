"""A comparison's report: one HTML page that needs no other file."""

import base64
import io
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from rtvcbf_gym.sim.reward import flight_cost
from rtvcbf_gym.studies.common.depth import DEEP
from rtvcbf_gym.studies.common.rollout import violated
from rtvcbf_gym.studies.common.style import SAVED_AS, shield_styles
from rtvcbf_gym.studies.common.text import Row
from rtvcbf_gym.studies.compare import tables
from rtvcbf_gym.studies.compare.figures import Plate, plates
from rtvcbf_gym.studies.compare.plan import CompareSettings, Result
from rtvcbf_gym.support.files import atomic_path, write_text

TEMPLATE = Path(__file__).with_name("report.html")


def write_report(
    settings: CompareSettings,
    results: list[Result],
    prices: list[Row],
    folder: Path,
    versions: dict[str, str],
) -> None:
    """Write the page and each figure, if it is missing."""
    page = folder / "report.html"
    figures = [
        (plate.title, plate.caption, _write_figure(plate, folder / "figures", not page.exists()))
        for plate in plates(settings, results, prices)
    ]
    if page.exists():
        return
    matched = [result for result in results if result.matched]
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(
        TEMPLATE.read_text(encoding="utf-8")
    )
    text = template.render(
        settings=settings,
        notes={result.cell.agent: result.cell.notes for result in matched},
        caveats=tables.caveats(results),
        totals=[_totals(shield, matched) for shield in settings.shields],
        styles=shield_styles(settings.shields),
        pooled=tables.pooled(matched),
        results=matched,
        safety=tables.SAFETY,
        effort=tables.EFFORT,
        legend=tables.LEGEND,
        prices=(flight_cost(settings.scenario, 1, 0), flight_cost(settings.scenario, 0, 1)),
        figures=figures,
        versions=versions,
    )
    write_text(page, text)


def _write_figure(plate: Plate, folder: Path, for_page: bool) -> str:
    """Write its missing files. Returns the PNG in base 64, if the page needs it."""
    paths = {kind: folder / f"{plate.name}.{kind}" for kind in SAVED_AS}
    wanted = [k for k, path in paths.items() if not path.exists() or (for_page and k == "png")]
    figure, content = plate.draw() if wanted else None, {kind: io.BytesIO() for kind in paths}
    for kind in wanted:
        assert figure is not None
        figure.savefig(content[kind], format=kind, **SAVED_AS[kind])
        if not paths[kind].exists():
            with atomic_path(paths[kind]) as scratch:
                scratch.write_bytes(content[kind].getvalue())
    return base64.b64encode(content["png"].getvalue()).decode()


def _totals(shield: str, results: list[Result]) -> dict[str, Any]:
    cells = [result.columns for result in results if result.cell.shield == shield]
    outcome, depth = (np.concatenate([cell[key] for cell in cells]) for key in ("outcome", "depth"))
    return {
        "shield": shield,
        "episodes": f"{len(outcome):,}",
        "violations": f"{sum(violated(cell).sum() for cell in cells):,}",
        "deep": "unknown" if np.isnan(depth).any() else f"{(depth > DEEP).sum():,}",
        "hard": f"{(outcome == 'hard_contact').sum():,}",
        "docked": f"{(outcome == 'docked').sum():,}",
    }
