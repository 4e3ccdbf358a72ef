"""The colours and layout that all figures share."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# The Okabe-Ito palette, which is safe for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
GREY = "#6b7480"


def new_figure(
    title: str, synthetic: bool, panels: int, width: float = 3.8, height: float = 3.8, stacked: bool = False
) -> tuple[Figure, list[Axes]]:
    """Creates a figure with one row of panels, each `width` by `height` inches, or a column if `stacked`.

    `title` is shown literally: a `$` in it does not start a formula.
    """
    rows, columns = (panels, 1) if stacked else (1, panels)
    figure = Figure(figsize=(width * columns, height * rows), dpi=110, layout="constrained")
    figure.suptitle(
        title + (" (synthetic data)" if synthetic else ""), x=0.01, ha="left", fontsize=11, parse_math=False
    )
    grid = list(figure.subplots(rows, columns, squeeze=False, sharex=stacked).flat)
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e6e9ed", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.tick_params(labelsize=9)
    return figure, grid
