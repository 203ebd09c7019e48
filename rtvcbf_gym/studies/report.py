"""A comparison's report: one HTML page that needs no other file."""

import base64
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from rtvcbf_gym.studies import tables
from rtvcbf_gym.studies.compare import CompareSettings, Result
from rtvcbf_gym.studies.figures import plates
from rtvcbf_gym.studies.rollout import violated
from rtvcbf_gym.studies.style import SHIELD_STYLE, save_figure
from rtvcbf_gym.support.files import write_text
from rtvcbf_gym.support.folders import versions

TEMPLATE = Path(__file__).with_name("report.html")


def write_report(settings: CompareSettings, results: list[Result], folder: Path) -> None:
    figures = []
    for plate in plates(settings, results):
        picture = save_figure(plate.figure, folder / "figures" / plate.name).read_bytes()
        figures.append((plate.title, plate.caption, base64.b64encode(picture).decode()))
    matched = [result for result in results if result.matched]
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(
        TEMPLATE.read_text(encoding="utf-8")
    )
    page = template.render(
        settings=settings,
        totals=[_totals(shield, matched) for shield in settings.shields],
        headings=tables.HEADINGS,
        rows=[(r.summary["violation_rate"] > 0, tables.summary_cells(r.summary)) for r in matched],
        note=tables.NOTE,
        figures=figures,
        versions=versions(),
    )
    write_text(folder / "report.html", page)


def _totals(shield: str, results: list[Result]) -> dict[str, str | int]:
    cells = [result.columns for result in results if result.cell.shield == shield]
    return {
        "shield": shield,
        "colour": SHIELD_STYLE[shield]["color"],
        "episodes": sum(len(cell["outcome"]) for cell in cells),
        "violations": sum(int(violated(cell).sum()) for cell in cells),
        "hard": sum(int((cell["outcome"] == "hard_contact").sum()) for cell in cells),
        "docked": sum(int((cell["outcome"] == "docked").sum()) for cell in cells),
    }
