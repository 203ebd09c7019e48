"""The look that every figure shares."""

import textwrap
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from rtvcbf_gym.envs.rendering import CONE_COLOUR, DEBRIS_COLOUR, cone_outline
from rtvcbf_gym.scenario.fields import ends
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.support.files import atomic_path

# Okabe and Ito's colours, which stay apart under colour blindness. Markers differ too.
SHIELD_STYLE: dict[str, dict[str, Any]] = {
    "none": {"color": "#000000", "marker": "x"},
    "tvcbf": {"color": "#E69F00", "marker": "^"},
    "rtvcbf": {"color": "#CC79A7", "marker": "s"},
    "guarded": {"color": "#0072B2", "marker": "o"},
}
# For users' shields, in turn.
OWN_STYLES = (("#009E73", "D"), ("#D55E00", "v"), ("#56B4E9", "P"), ("#7F7F7F", "X"))
LABEL_LENGTH = 36
SAVED_AS: dict[str, dict[str, Any]] = {
    "pdf": {"metadata": {"CreationDate": None}},
    "png": {"dpi": 110},
}
# In inches: a sheet's usual width, and the room around and between its panels.
PAGE, LEFT, RIGHT, BELOW, LEGEND, TITLE_LINE, GAP = 9.6, 0.85, 0.15, 0.55, 0.45, 0.17, 0.2
LETTERS_AN_INCH = 11


def grid(
    rows: int, columns: int, width: float, height: float, **sharing: Any
) -> tuple[Figure, Any]:
    """A figure of panels that are each `width` by `height` inches."""
    figure = Figure((width * columns + 0.6, height * rows + 0.7), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
    return figure, axes


def sheet(
    rows: int, titles: Sequence[str], height: float, least_width: float = 1.7, **sharing: Any
) -> tuple[Figure, Any]:
    """Like `grid`, with a column for each title, for panels that share their axes.

    The margins are fixed, because finding them takes Matplotlib longer than the drawing.
    """
    count = len(titles)
    width = min(4.5, max(least_width, (PAGE - LEFT - RIGHT + GAP) / count - GAP))
    letters = int(LETTERS_AN_INCH * width)
    heads = [textwrap.wrap(_shortened(title, 3 * letters), letters) for title in titles]
    above = LEGEND + TITLE_LINE * max(map(len, heads))
    wide = LEFT + count * (width + GAP) - GAP + RIGHT
    tall = BELOW + rows * (height + GAP) - GAP + above
    figure = Figure((wide, tall))
    margins = {"left": LEFT / wide, "right": 1 - RIGHT / wide, "wspace": GAP / width}
    margins |= {"bottom": BELOW / tall, "top": 1 - above / tall, "hspace": GAP / height}
    axes = figure.subplots(rows, count, squeeze=False, gridspec_kw=margins, **sharing)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
        panel.tick_params(labelsize=9, bottom=False, left=False, pad=1)
        # Left to itself, Matplotlib measures every tick to place these.
        panel.set_title("", y=1.0)
        panel.xaxis.set_label_coords(0.5, -0.28 / height)
        panel.yaxis.set_label_coords(-0.6 / width, 0.5)
    for panel, lines in zip(axes[0], heads, strict=True):
        title = "\n".join(lines)
        panel.set_title(title, loc="left", y=1.0, size=10, weight="bold", parse_math=False)
    return figure, axes


def shield_styles(shields: Sequence[str]) -> dict[str, dict[str, Any]]:
    own = zip((s for s in shields if s not in SHIELD_STYLE), cycle(OWN_STYLES), strict=False)
    return SHIELD_STYLE | {name: {"color": colour, "marker": mark} for name, (colour, mark) in own}


def shield_legend(figure: Figure, shields: Any) -> None:
    styles = shield_styles(shields)
    handles = [Line2D([], [], label=plain(shield), **styles[shield]) for shield in shields]
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles), frameon=False)


def plain(text: str) -> str:
    """A user's text as a label: short, and not read as mathematics."""
    return _shortened(text, LABEL_LENGTH).replace("$", r"\$")


def _shortened(text: str, length: int) -> str:
    return text if len(text) <= length else "…" + text[1 - length :]


def draw_scene(
    panel: Any, scenario: Scenario, clusters: Any, time: float, cone_time: float | None
) -> None:
    """The debris at `time` and, dotted, at the start; and the cone at `cone_time`.

    With no `cone_time`, the cone's axis is at zero. Each cluster is (centre, velocity, radius,
    growth), of which the first two are complex.
    """
    reach = -1.05 * ends(scenario.start.x)[0]
    x, y = np.transpose(cone_outline(scenario, cone_time or 0.0, reach))
    panel.fill(
        x,
        y - (scenario.port.y if cone_time is None else 0.0),
        fc=CONE_COLOUR,
        ec="#8FAFC6",
        lw=0.6,
        zorder=0,
    )
    for origin, velocity, radius, growth in clusters:
        centre, size = origin + time * velocity, (radius + time * growth).real
        panel.add_patch(Circle((centre.real, centre.imag), size, fc=DEBRIS_COLOUR, alpha=0.45))
        first = (origin.real, origin.imag)
        panel.add_patch(Circle(first, radius.real, fill=False, ec=DEBRIS_COLOUR, ls=":"))
    panel.set(aspect="equal", xlim=(-reach, 0.02 * reach))
    panel.grid(False)


def save_figure(figure: Figure, stem: Path) -> Path:
    """Write the figure as PDF and PNG, and return the PNG's path."""
    for kind, options in SAVED_AS.items():
        with atomic_path(stem.with_suffix(f".{kind}")) as scratch:
            figure.savefig(scratch, **options)
    return stem.with_suffix(".png")
