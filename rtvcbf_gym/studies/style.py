"""The look that every figure shares."""

from pathlib import Path
from typing import Any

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
LABEL_LENGTH = 36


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


def shield_legend(figure: Figure, shields: Any) -> None:
    handles = [Line2D([], [], label=shield, **SHIELD_STYLE[shield]) for shield in shields]
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles), frameon=False)


def plain(text: str) -> str:
    """A user's text as a label: short, and not read as mathematics."""
    short = text if len(text) <= LABEL_LENGTH else "…" + text[-LABEL_LENGTH:]
    return short.replace("$", r"\$")


def draw_scene(
    panel: Any, scenario: Scenario, clusters: Any, time: float, cone_time: float
) -> None:
    """The debris at `time` and, dotted, at the start; and the cone at `cone_time`.

    Each cluster is (centre, velocity, radius, growth), all complex.
    """
    reach = -1.05 * ends(scenario.start.x)[0]
    outline = cone_outline(scenario, cone_time, reach)
    panel.fill(*zip(*outline, strict=True), fc=CONE_COLOUR, ec="#8FAFC6", lw=0.6, zorder=0)
    for origin, velocity, radius, growth in clusters:
        centre, size = origin + time * velocity, (radius + time * growth).real
        panel.add_patch(Circle((centre.real, centre.imag), size, fc=DEBRIS_COLOUR, alpha=0.45))
        first = (origin.real, origin.imag)
        panel.add_patch(Circle(first, radius.real, fill=False, ec=DEBRIS_COLOUR, ls=":"))
    panel.set(aspect="equal", xlim=(-reach, 0.02 * reach))
    panel.grid(False)


def save_figure(figure: Figure, stem: Path) -> Path:
    """Write the figure as PDF and PNG, and return the PNG's path."""
    with atomic_path(stem.with_suffix(".pdf")) as scratch:
        figure.savefig(scratch, metadata={"CreationDate": None})
    with atomic_path(stem.with_suffix(".png")) as scratch:
        figure.savefig(scratch, dpi=110)
    return stem.with_suffix(".png")
