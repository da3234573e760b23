"""These helpers give every figure the same look."""

import io

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

# These are Okabe and Ito's colours, which stay apart for colour-blind readers.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000", "#56B4E9")
DASHES = ("-", "--", "-.", ":")
_LOG_AXIS_RATIO = 6
"""An axis is logarithmic if its highest value is at least this many times its lowest."""
_FINE_TICKS_RATIO = 300
"""Below this ratio, a logarithmic axis has ticks at 2 and 5 as well as at the powers of ten."""


def new_axes(xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    """Return a new figure, and its one pair of labelled axes."""
    figure = Figure(figsize=(5.0, 3.6), layout="constrained")
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e4e4e4", linewidth=0.6)
    axes.set_axisbelow(True)
    return figure, axes


def line_style(index: int) -> dict[str, str]:
    """Return the colour and dashes of a figure's line by its index. Dashes serve print in grey."""
    return {"color": COLORS[index % len(COLORS)], "linestyle": DASHES[index % len(DASHES)]}


def log_y(axes: Axes) -> None:
    """Make the y axis logarithmic, with plain numbers, if the drawn data spans enough for that."""
    low, high = axes.dataLim.intervaly
    if high < _LOG_AXIS_RATIO * low:
        return
    axes.set_yscale("log")
    if high < _FINE_TICKS_RATIO * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def add_legend(figure: Figure) -> None:
    """Add a legend above the axes, whose labels are never read as math."""
    legend = figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    for label in legend.get_texts():
        label.set_parse_math(False)


def image(figure: Figure, kind: str) -> bytes:
    """Render a figure as `png` or `svg`, with the same bytes for the same figure."""
    data = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "evolve"}):
        figure.savefig(
            data, format=kind, dpi=300, metadata={"Date": None} if kind == "svg" else None
        )
    return data.getvalue()
