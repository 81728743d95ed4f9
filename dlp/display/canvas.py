"""What all of dlp's figures share."""

import io
import warnings
from typing import TYPE_CHECKING, Any

from dlp.support.extras import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's, which the colour-blind can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#000000")
GREY = "#999999"

PART_COLOURS = {
    "reading": COLOURS[1],
    "kernels": COLOURS[0],
    "communication": COLOURS[2],
    "factorisation": COLOURS[3],
    "other": GREY,
}
"""By the fields of `Timing`."""

PANEL_INCHES = (4.2, 3.4)


def require_matplotlib(feature: str) -> None:
    import_extra("matplotlib", "plot", feature)


def new_figure(columns: float, rows: int = 1) -> "Figure":
    """For a file. It is drawn without pyplot, so it needs no display and leaves nothing open."""
    from matplotlib.figure import Figure

    return Figure(**_layout(columns, rows))


def showable_figure(columns: float, feature: str) -> "Figure":
    """For the user: one that pyplot knows of, so that `pyplot.show` and notebooks show it."""
    return import_extra("matplotlib.pyplot", "plot", feature).figure(**_layout(columns, 1))


def _layout(columns: float, rows: int) -> dict[str, Any]:
    width, height = PANEL_INCHES
    return {"figsize": (columns * width, rows * height), "layout": "constrained"}


def label(axes: "Axes", title: str, x: str, y: str = "") -> None:
    axes.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    axes.set(xlabel=x, ylabel=y, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e6e6")


def legend(axes: "Axes") -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small", edgecolor="none")


def say_empty(axes: "Axes", reason: str) -> None:
    axes.text(0.5, 0.5, reason, ha="center", color=GREY, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def render(figure: "Figure", kind: str = "png") -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        figure.savefig(image, format=kind, dpi=130)
    return image.getvalue()
