"""Drawing made-up rows, and reading back what was drawn."""

from matplotlib.figure import Figure
from result_rows import table

from cachecast import plot


def drawn(rows, **options):
    ax = Figure().subplots()
    plot(table(rows), ax=ax, **options)
    return ax


def measured(ax):
    return [line for line in ax.lines if line.get_gid() == "measured"]


def data(ax):
    return [line.get_xydata().tolist() for line in measured(ax)]


def lines(ax, gid):
    return [line.get_xydata().tolist() for line in ax.lines if line.get_gid() == gid]


def legend(owner):
    """The entries of the legend of an Axes, or of a figure."""
    found = owner.legends[0] if isinstance(owner, Figure) else owner.get_legend()
    return [text.get_text() for text in found.get_texts()]
