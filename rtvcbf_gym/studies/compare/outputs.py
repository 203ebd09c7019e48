"""The files that follow from a comparison's episodes: tables, figures and the report."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from rtvcbf_gym.studies.common.cells import DRAWN
from rtvcbf_gym.studies.compare.plan import ROBUST_SHIELDS, VERSION, CompareSettings, Result, label
from rtvcbf_gym.studies.compare.price import AUDITS, PRICE_FILE
from rtvcbf_gym.support.files import write_csv

FIGURES = (
    "rates", "clearance", "shield", "effort", "trajectories", "time-against-delta-v", "mismatch",
    "safety-and-price",
)  # fmt: skip
# The columns that each version of the format added.
ADDED = {
    2: (
        "flight_cost", "depth", "intervened_low", "intervened_high", "flight_cost_mean",
        "flight_cost_low", "flight_cost_high", "deep_rate", "deep_low", "deep_high", "deepest",
        "median_depth",
    ),
    3: ("new_debris_steps", "lost_steps", "new_debris_rate", "lost_rate"),
    4: ("certified_start",),
}  # fmt: skip


def write_outputs(
    settings: CompareSettings,
    results: list[Result],
    prices: list[dict[str, Any]],
    folder: Path,
    manifest: dict[str, Any],
) -> None:
    """Write those that are missing. A folder of an earlier version gets that version's columns."""
    matched = [result for result in results if result.matched]
    tables: dict[str, Iterable[dict[str, Any]]] = {
        "episodes.csv": (row for result in matched for row in _episode_rows(result)),
        "summary.csv": (_stored(result.summary) for result in matched),
    }
    if len(matched) < len(results):
        tables["mismatch.csv"] = _mismatch_rows(results)
    if prices:
        tables[PRICE_FILE] = prices
    version = manifest["format_version"]
    left_out = {key for since, keys in ADDED.items() if since > version for key in keys}
    if all((result.columns[VERSION] == version).all() for result in results):
        left_out.add(VERSION)  # It is shown only where there are two.
    for name, rows in tables.items():
        if not (folder / name).exists():
            kept = ({key: v for key, v in row.items() if key not in left_out} for row in rows)
            write_csv(folder / name, kept)

    from rtvcbf_gym.studies.compare.report import write_report  # Workers need no Matplotlib.

    write_report(settings, results, prices, folder, manifest.get("versions", {}))


def output_files(folder: Path) -> list[Path]:
    names = ["report.html", "episodes.csv", "summary.csv", "mismatch.csv", PRICE_FILE, AUDITS]
    names += [f"figures/{name}.{suffix}" for name in FIGURES for suffix in ("pdf", "png")]
    return [folder / name for name in names]


def _episode_rows(result: Result) -> Iterator[dict[str, Any]]:
    table = {key: v.tolist() for key, v in result.columns.items() if not key.startswith(DRAWN)}
    for i, seed in enumerate(result.cell.seeds):
        yield label(result.cell) | {"seed": seed} | {key: v[i] for key, v in table.items()}


def _mismatch_rows(results: list[Result]) -> Iterator[dict[str, Any]]:
    for cell, _, summary in results:
        if cell.shield in ROBUST_SHIELDS:
            yield label(cell) | {"assumed_theta": cell.assumed_theta} | _stored(summary)


def _stored(summary: dict[str, Any]) -> dict[str, Any]:
    """The format has the size of the corrections in `episodes.csv`."""
    return {key: value for key, value in summary.items() if key != "correction_mean"}
