"""The figure that a plot is drawn on: its panels, labels and legend, sized for print."""

import io
import math
import sys
import textwrap
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cachecast.experiments.plots.request import Request
from cachecast.experiments.storage.output import replace_file
from cachecast.experiments.storage.table import Row
from cachecast.experiments.tables.curves import distinct
from cachecast.phy.input_errors import InputError

#: Inches: a column of an IEEE paper, and its page.
COLUMN_WIDTH, PAGE_WIDTH = 3.5, 7.16
FONT_SIZE = 8
#: A figure for a file is laid out at this resolution too, so that each label is typeset only once.
_DOTS_PER_INCH = 300

_PRINT: Any = {
    "font.size": FONT_SIZE,
    "axes.titlesize": FONT_SIZE,
    "axes.linewidth": 0.6,
    "figure.labelsize": FONT_SIZE,
    "legend.fontsize": FONT_SIZE - 1,
    "xtick.labelsize": FONT_SIZE - 1,
    "ytick.labelsize": FONT_SIZE - 1,
    # Publishers refuse the Type 3 fonts that Matplotlib embeds by default.
    "pdf.fonttype": 42,
    "svg.hashsalt": "cachecast",
    "text.usetex": False,
}
#: Without a date in it, the same results give the same file.
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
#: The columns in which a name of the user's own may stand.
_NAMED = ("scheme", "code", "channel", "study")


class _ShownOnce(Figure):
    """A notebook shows a cell's value, and then pyplot's open figures. This one may be both."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        from matplotlib import pyplot

        if "inline" in pyplot.get_backend():
            pyplot.close(self)


class Canvas:
    """Our own figure, or the caller's axes. As a context, it applies our style to our figure."""

    figure: Figure

    def __init__(
        self, ax: Any, request: Request, every_row: Sequence[Row], *, for_file: bool
    ) -> None:
        self._given: list[Axes] = [] if ax is None else list(np.ravel(ax))
        if not all(isinstance(each, Axes) for each in self._given):
            raise InputError("ax must be a Matplotlib Axes, or a list with one for each panel")
        self.request = request
        #: The rows before `where` chose among them. A value's place among them sets its style.
        self.every_row = every_row
        self._for_file = for_file
        self._context = ExitStack()
        self._axes: list[Axes] = []
        # Panels with another below them, and those that begin a row.
        self._covered: list[Axes] = []
        self._leftmost: list[Axes] = []

    def __enter__(self) -> Self:
        if not (self._given or self._for_file):
            from matplotlib import pyplot

            # Only a figure that pyplot knows appears in a notebook or in a window. The first one
            # loads the backend, whose changes to rcParams our context must not undo.
            self.figure = pyplot.figure(FigureClass=_ShownOnce, layout="constrained")
        # In the table of `predict`, the schemes' names are the columns.
        rows = self.every_row
        names = [*rows[0], *(name for key in _NAMED for name in distinct(rows, key))]
        style: Any = {} if self._given else _PRINT
        self._context.enter_context(matplotlib.rc_context(style | _fonts_for("".join(names))))
        self._context.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self._context.close()
        if error and not (self._given or self._for_file):
            from matplotlib import pyplot

            pyplot.close(self.figure)

    @property
    def single(self) -> bool:
        """Whether everything has to go on the one Axes that the caller gave."""
        return len(self._given) == 1

    def panels(
        self, titles: Sequence[str], columns: int, *, share: bool = True, height: float = 2.5
    ) -> list[Axes]:
        """An Axes per title, in rows of `columns`. `height` is in inches, at a column's width."""
        if self._given:
            if len(self._given) < len(titles):
                raise InputError(
                    f"this plot has {len(titles)} panels; give as many axes, or use where"
                )
            self._axes = self._given[: len(titles)]
            # The second step leaves a subfigure.
            self.figure = self._axes[0].figure.figure
        else:
            self._axes = self._new_axes(len(titles), columns, share, height)
        characters = 46 if columns <= 2 else 100 // columns
        for ax, title in zip(self._axes, titles, strict=True):
            if title:
                ax.set_title(_wrapped(title, characters))
        return self._axes

    def label(self, x: str, y: str, legend: Sequence[Line2D] = (), *, grid: bool = True) -> None:
        """Name the axes and add the legend, which on our own figure covers no curve."""
        for ax in self._axes:
            self._apply_limits(ax)
            if grid:
                ax.grid(color="0.9", linewidth=0.5)
                ax.set_axisbelow(True)
            if self._given or ax not in self._covered:
                ax.set_xlabel(x)
            if self._given or ax in self._leftmost:
                ax.set_ylabel(y)
        entries = {handle.get_label(): handle for handle in legend}
        # If one panel has to say that a reference is for AWGN, that entry serves all of them.
        legend = [handle for text, handle in entries.items() if f"{text} (AWGN)" not in entries]
        if legend and self._given:
            self._add_to_legend(self._axes[0], legend)
        elif legend:
            self._legend_below(legend)

    def save(self, path: Path) -> None:
        """Write the figure. An older picture stays as it is until the new one is on the disk."""
        form, picture = path.suffix.lower()[1:], io.BytesIO()
        self.figure.savefig(picture, format=form, dpi=_DOTS_PER_INCH, metadata=_UNDATED.get(form))
        replace_file(path, picture.getvalue())
        if not self._given:
            self.figure.set_dpi(matplotlib.rcParams["figure.dpi"])

    def _apply_limits(self, ax: Axes) -> None:
        for name, limits, scale, apply in (
            ("xlim", self.request.xlim, ax.get_xscale(), ax.set_xlim),
            ("ylim", self.request.ylim, ax.get_yscale(), ax.set_ylim),
        ):
            if limits is None:
                continue
            if scale == "log" and any(end is not None and end <= 0 for end in limits):
                raise InputError(f"{name}: this axis is logarithmic; give limits above 0")
            apply(*limits)

    def _new_axes(self, count: int, columns: int, share: bool, height: float) -> list[Axes]:
        rows = math.ceil(count / columns)
        width = COLUMN_WIDTH if columns == 1 else PAGE_WIDTH
        size = (width, rows * height * (1 if columns <= 2 else 0.85))
        if self._for_file:
            self.figure = Figure(dpi=_DOTS_PER_INCH, layout="constrained")
        self.figure.set_size_inches(size)
        grid = self.figure.subplots(rows, columns, sharex=share, sharey=share, squeeze=False)
        axes = list(grid.flat)
        for spare in axes[count:]:
            spare.remove()
        self._covered, self._leftmost = axes[: max(count - columns, 0)], axes[::columns]
        for ax in axes[len(self._covered) : count]:
            ax.tick_params(labelbottom=True)
        return axes[:count]

    def _legend_below(self, handles: Sequence[Line2D]) -> None:
        width, height = self.figure.get_size_inches()
        labels = [_wrapped(str(handle.get_label()), int(15 * width)) for handle in handles]
        columns, room = min(len(handles), 8), 0.97 * width * self.figure.dpi
        while True:
            legend = self.figure.legend(
                handles,
                labels,
                loc="outside lower center",
                ncols=columns,
                frameon=False,
                columnspacing=1.2,
                handlelength=3.2,
            )
            box = legend.get_window_extent()
            if box.width <= room or columns == 1:
                break
            legend.remove()
            # Measuring a legend is slow, so skip the widths that are clearly too great.
            columns = min(columns - 1, math.ceil(columns * room / box.width))
        self.figure.set_size_inches(width, height + box.height / self.figure.dpi)

    @staticmethod
    def _add_to_legend(ax: Axes, handles: Sequence[Line2D]) -> None:
        # Empty lines on the axes, so that the caller's own later ax.legend() keeps our entries.
        present = ax.get_legend_handles_labels()[1]
        for handle in handles:
            if handle.get_label() not in present:
                ax.add_line(handle)
        ax.legend(fontsize="small", handlelength=3.2)


def _fonts_for(text: str) -> Any:
    """The current fonts, then the installed ones that Matplotlib needs to draw all of `text`."""
    missing = {ord(char) for char in text if char.isprintable() and not char.isascii()}
    families = list(matplotlib.rcParams["font.family"])
    for font in font_manager.fontManager.ttflist:
        # The Last Resort font has a box for every character.
        usable = font.style == "normal" and not font.name.startswith("Last Resort")
        if missing and usable and Path(font.fname).exists():
            found = missing & font_manager.get_font(font.fname).get_charmap().keys()
            if found:
                families.append(font.name)
                missing -= found
    if missing:
        print(
            f"No installed font has {''.join(map(chr, sorted(missing)))}. Install a font such as "
            f"Noto Sans CJK, and delete the file fontlist-*.json in {matplotlib.get_cachedir()}.",
            file=sys.stderr,
        )
    return {"font.family": families}


def _wrapped(text: str, characters: int) -> str:
    """`text` on lines of about that length, broken after its commas and never inside $...$."""
    lines = [""]
    for part in text.replace(", ", ",\0").split("\0"):
        if lines[-1] and len(lines[-1]) + len(part) > characters:
            lines.append("")
        lines[-1] = f"{lines[-1]} {part}".lstrip()
    return "\n".join(
        line if "$" in line else textwrap.fill(line, characters + 10) for line in lines
    )
