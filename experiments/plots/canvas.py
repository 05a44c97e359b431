"""The figure that a plot is drawn on: its panels, labels and legend, sized for print."""

import io
import math
import sys
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from cachecast.experiments.storage.output import replace_file
from cachecast.experiments.tables.curves import Rows, distinct
from cachecast.phy.input_errors import InputError

#: The lower and the upper end of an axis. None leaves an end to Matplotlib.
Limits = tuple[float | None, float | None]

#: Inches: a column of an IEEE paper, and its page.
COLUMN_WIDTH, PAGE_WIDTH = 3.5, 7.16
FONT_SIZE = 8
#: A figure for a file is laid out at this resolution too, so that each label is typeset only once.
_DOTS_PER_INCH = 300

_PRINT: Any = {
    "font.size": FONT_SIZE,
    "axes.titlesize": FONT_SIZE,
    "axes.linewidth": 0.6,
    "xtick.labelsize": FONT_SIZE - 1,
    "ytick.labelsize": FONT_SIZE - 1,
    # Publishers refuse the Type 3 fonts that Matplotlib embeds by default.
    "pdf.fonttype": 42,
    "svg.hashsalt": "cachecast",
    "text.usetex": False,
}
#: These are no rcParams, since they also hold for a legend that the caller asks for later.
_LEGEND = {"fontsize": FONT_SIZE - 1, "frameon": False, "columnspacing": 1.2, "handlelength": 3.2}
#: Without a date in it, the same results give the same file.
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
#: The columns in which a name of the user's own may stand.
_NAMED = ("scheme", "code", "channel", "study")


class _Panel(Axes):
    """A legend that the caller asks for takes the place of ours."""

    def legend(self, *handles: Any, **options: Any) -> Legend:
        self.figure.legends.clear()
        return super().legend(*handles, **_LEGEND | options)


class _Figure(Figure):
    """Our own figure. It has one legend at a time, below the panels."""

    def legend(self, *handles: Any, **options: Any) -> Legend:
        self.legends.clear()
        below = {"loc": "outside lower center", "ncols": options.get("ncol", 2)}
        return super().legend(*handles, **_LEGEND | below | options)

    def _repr_mimebundle_(self, **_: Any) -> None:
        """A notebook shows a cell's value, and then pyplot's open figures. This may be both."""
        from matplotlib import pyplot

        if "inline" in pyplot.get_backend():
            pyplot.close(self)


@dataclass
class Canvas:
    """Our own figure, or the caller's axes."""

    figure: Figure
    #: The caller's axes, if there are any.
    given: list[Axes]
    xlim: Limits
    ylim: Limits
    #: CSV files with other sources' curves.
    overlays: Sequence[Path]
    #: The rows before `where` chose among them. A value's place among them sets its style.
    every_row: Rows
    _axes: list[Axes] = field(default_factory=list)
    _columns: int = 1

    def panels(
        self, titles: Sequence[str], columns: int, *, share: bool = True, height: float = 2.5
    ) -> list[Axes]:
        """An Axes per title, in rows of `columns`. `height` is in inches, at a column's width."""
        if 0 < len(self.given) < len(titles):
            raise InputError(f"this plot has {len(titles)} panels; give as many axes, or use where")
        self._axes = self.given[: len(titles)] or self._grid(len(titles), columns, share, height)
        self._columns = columns
        characters = 46 if columns <= 2 else 100 // columns
        for ax, title in zip(self._axes, titles, strict=True):
            if title:
                ax.set_title(_wrapped(title, characters))
        return self._axes

    def label(
        self,
        x: str,
        y: str,
        styles: Sequence[Line2D] = (),
        more: Sequence[Line2D] = (),
        *,
        grid: bool = True,
    ) -> None:
        """Name the axes and add the legend, which on our own figure covers no curve.

        `styles` explains the curves' colours and dashes, and `more` all else that was drawn.
        """
        more = list({handle.get_label(): handle for handle in more}.values())
        for index, ax in enumerate(self._axes):
            self._apply_limits(ax)
            if grid:
                ax.grid(color="0.9", linewidth=0.5)
                ax.set_axisbelow(True)
            # On our own figure, only the outer panels name the axes.
            if self.given or index + self._columns >= len(self._axes):
                ax.set_xlabel(x)
            if self.given or index % self._columns == 0:
                ax.set_ylabel(y)
            # The curves have labels. With these empty lines, the caller's ax.legend() is complete.
            present = ax.get_legend_handles_labels()[1]
            for handle in (handle for handle in more if handle.get_label() not in present):
                empty = ax.add_line(Line2D([], []))
                empty.update_from(handle)
                # The layout would make room for its marker at the figure's corner.
                empty.set_in_layout(False)
        if self.given and (styles or more):
            self._axes[0].legend(fontsize="small", handlelength=3.2)
        elif styles or more:
            self._legend_below([*styles, *more])

    def save(self, path: Path) -> None:
        """Write the figure. An older picture stays as it is until the new one is on the disk."""
        form, picture = path.suffix.lower()[1:], io.BytesIO()
        self.figure.savefig(picture, format=form, dpi=_DOTS_PER_INCH, metadata=_UNDATED.get(form))
        replace_file(path, picture.getvalue())
        if not self.given:
            self.figure.set_dpi(matplotlib.rcParams["figure.dpi"])

    def _apply_limits(self, ax: Axes) -> None:
        for name, limits in (("x", self.xlim), ("y", self.ylim)):
            ends = [end for end in limits if end is not None]
            if ends and min(ends) <= 0 and getattr(ax, f"get_{name}scale")() == "log":
                raise InputError(f"{name}lim: this axis is logarithmic; give limits above 0")
            if ends:
                ax.set(**{f"{name}lim": limits})

    def _grid(self, count: int, columns: int, share: bool, height: float) -> list[Axes]:
        rows = math.ceil(count / columns)
        width = COLUMN_WIDTH if columns == 1 else PAGE_WIDTH
        self.figure.set_size_inches(width, rows * height * (1 if columns <= 2 else 0.85))
        grid = self.figure.subplots(
            rows,
            columns,
            sharex=share,
            sharey=share,
            squeeze=False,
            subplot_kw={"axes_class": _Panel},
        )
        for spare in grid.flat[count:]:
            spare.remove()
        for lowest in grid.flat[max(count - columns, 0) : count]:
            lowest.tick_params(labelbottom=True)
        return list(grid.flat[:count])

    def _legend_below(self, handles: Sequence[Line2D]) -> None:
        width, height = self.figure.get_size_inches()
        labels = [_wrapped(str(handle.get_label()), int(15 * width)) for handle in handles]
        columns, room = min(len(handles), 8), 0.97 * width * self.figure.dpi
        while True:
            legend = self.figure.legend(handles, labels, ncols=columns)
            box = legend.get_window_extent()
            if box.width <= room or columns == 1:
                break
            # Measuring a legend is slow, so skip the widths that are clearly too great.
            columns = min(columns - 1, math.ceil(columns * room / box.width))
        self.figure.set_size_inches(width, height + box.height / self.figure.dpi)


@contextmanager
def canvas_for(
    ax: Any,
    every_row: Rows,
    limits: tuple[Limits, Limits],
    overlays: Sequence[Path],
    *,
    for_file: bool,
) -> Iterator[Canvas]:
    """A canvas on the axes `ax`, or else on a new figure in our style for print."""
    given: list[Axes] = [] if ax is None else list(np.ravel(ax))
    if not all(isinstance(each, Axes) for each in given):
        raise InputError("ax must be a Matplotlib Axes, or a list with one for each panel")
    # In the table of `predict`, the schemes' names are the columns.
    names = [*every_row[0], *(name for key in _NAMED for name in distinct(every_row, key))]
    with ExitStack() as on_failure:
        if given:
            # The second step leaves a subfigure.
            figure = given[0].figure.figure
        elif for_file:
            figure = _Figure(dpi=_DOTS_PER_INCH, layout="constrained")
        else:
            from matplotlib import pyplot

            # Only a figure that pyplot knows appears in a notebook or in a window. The first one
            # loads the backend, whose changes to rcParams the context below must not undo.
            figure = pyplot.figure(FigureClass=_Figure, layout="constrained")
            on_failure.callback(pyplot.close, figure)
        style: Any = ({} if given else _PRINT) | _fonts_for("".join(names))
        with matplotlib.rc_context(style), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            yield Canvas(figure, given, *limits, overlays, every_row)
        on_failure.pop_all()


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
