"""The commands that read results files: `show`, `plot` and `merge`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from cachecast.commands.flags import Csv, Json, Pool, ResultsFile, Superseded, Where, output_format
from cachecast.commands.printing import note, print_output
from cachecast.experiments.progress import Progress
from cachecast.phy.input_errors import InputError

if TYPE_CHECKING:
    from cachecast.experiments.storage.results import Results


def show(
    file: ResultsFile,
    gaps: Annotated[bool, Option("--gaps", help="The gaps table, not the points.")] = False,
    solutions: Annotated[bool, Option("--solutions", help="The answers of solve.")] = False,
    causes: Annotated[bool, Option("--causes", help="The gaps, split into their causes.")] = False,
    users: Annotated[bool, Option("--users", help="Each user's frame and bit errors.")] = False,
    pool: Pool = False,
    superseded: Superseded = False,
    where: Where = None,
    columns: Annotated[
        str | None,
        Option(metavar="A,B", help="Only these columns. NAME_2 is one entry, NAME_* each entry."),
    ] = None,
    json: Json = False,
    csv: Csv = False,
    latex: Annotated[bool, Option("--latex", help="Print a table for LaTeX's booktabs.")] = False,
) -> None:
    """Print the points, the gaps or the solutions of a results file."""
    from cachecast.experiments.reports.selection import select
    from cachecast.experiments.reports.show import table_output

    form, gaps = output_format(json=json, csv=csv, latex=latex), gaps or causes
    other = "--causes" if causes else "--gaps" if gaps else "--solutions"
    if gaps and solutions:
        raise InputError(f"{other} and --solutions are alternatives; give one of them")
    name = "gaps" if gaps else "solutions" if solutions else "points"
    if name != "points" and (pool or users):
        flag, does = ("--pool", "combines") if pool else ("--users", "lists")
        raise InputError(f"{flag} {does} points, not {name}; leave out {flag} or {other}")
    results = _load_results(file, pool=pool, superseded=superseded)
    table = select(getattr(results, name), where)
    print_output(table_output(table, form, users=users, causes=causes, columns=columns))
    for more in ("gaps", "solutions"):
        if len(getattr(results, more)) and name == "points" and form == "text":
            note(f"The file also has {more}: add --{more} to see them.")


def plot(
    file: ResultsFile,
    kind: Annotated[
        str | None,
        Option(
            "--kind",
            metavar="KIND",
            help="waterfall, gap, power, cache, layers or signal.  [default: what suits the file]",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="PICTURE", help="png, svg or pdf.  [default: FILE.png]"),
    ] = None,
    pool: Pool = False,
    superseded: Superseded = False,
    where: Where = None,
    x: Annotated[
        str | None, Option("--x", metavar="KEY", help="The x axis.  [default: what varies]")
    ] = None,
    y: Annotated[str | None, Option("--y", metavar="COLUMN", help="The column to draw.")] = None,
    by: Annotated[str | None, Option(metavar="KEY", help="The key that gets the colours.")] = None,
    xlim: Annotated[str | None, Option(metavar="A,B", help="The ends of the x axis.")] = None,
    ylim: Annotated[str | None, Option(metavar="A,B", help="The ends of the y axis.")] = None,
    hide: Annotated[
        str, Option(metavar="WHAT", show_default=False, help="predicted, bounds or both.")
    ] = "",
) -> None:
    """Draw a results file."""
    from cachecast.experiments import plots

    output = output or Path(f"{file.stem}.png")
    plots.plot(
        _load_results(file, pool=pool, superseded=superseded),
        kind=kind,
        output=output,
        where=where,
        x=x,
        y=y,
        by=by,
        xlim=xlim,
        ylim=ylim,
        hide=hide,
        superseded=superseded,
    )
    note(f"The picture is in {output}.")


def merge(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Results files.")],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The merged file.")],
) -> None:
    """Join results files. No frame is counted twice."""
    from cachecast.experiments.storage import results

    with Progress("merges done", 1):
        merged = results.merge(files, output)
    solutions = f" It also has {len(merged.solutions)} solutions." if len(merged.solutions) else ""
    note(f"{output} has {len(merged.points)} points and {len(merged.gaps)} gaps.{solutions}")


def _load_results(file: Path, *, pool: bool, superseded: bool) -> "Results":
    from cachecast.experiments.storage.results import load

    with Progress("files read", 1):
        results = load(file) if superseded else load(file).without_superseded()
        return results.pool(superseded=superseded) if pool else results
