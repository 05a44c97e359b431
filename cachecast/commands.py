"""The commands. Each imports what it needs when it runs, so that --help answers at once.

Standard output has the tables, and standard error has everything else.
"""

import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Argument, Option

from cachecast.experiments.progress import Progress
from cachecast.experiments.version import VERSION
from cachecast.phy.input_errors import InputError

if TYPE_CHECKING:
    from cachecast.experiments.reports.show import Format
    from cachecast.experiments.storage.results import Results
    from cachecast.experiments.study.study import Study

#: What a shell reports for a process that SIGPIPE ended.
CLOSED_PIPE = 141

StudyName = Annotated[
    str, Argument(metavar="STUDY", help="A TOML file, or the name of a bundled study.")
]
ResultsFile = Annotated[Path, Argument(metavar="FILE", help="A results file.")]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key of the study. May be repeated."),
]
Where = Annotated[
    list[str] | None,
    Option(metavar="KEY=VALUE", help="Keep the rows with this value, or one of [A, B]."),
]
Json = Annotated[bool, Option("--json", help="Print a list of objects, in strict JSON.")]
Csv = Annotated[bool, Option("--csv", help="Print CSV, for pandas or pgfplots.")]
Pool = Annotated[bool, Option("--pool", help="Combine points that differ only in their seed.")]
Superseded = Annotated[
    bool, Option("--superseded", help="Also the rows that a later revision has measured again.")
]
Output = Annotated[
    Path | None,
    Option("--output", "-o", metavar="FILE", help="The results file.  [default: STUDY.h5]"),
]
Workers = Annotated[
    int | None,
    Option(min=1, metavar="N", help="Processes.  [default: what cores and memory allow]"),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the batches on this Dask scheduler.")
]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Save and stop after this long.")
]


app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(asked: bool) -> None:
    if asked:
        _print_output(f"cachecast {VERSION}")
        raise typer.Exit


@app.callback()
def _cachecast(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Simulate cache-aided delivery over the Gaussian broadcast channel, at finite blocklength.

    Start with: cachecast run demo
    """


@app.command()
def predict(
    study: StudyName,
    overrides: Overrides = None,
    json: Json = False,
    csv: Csv = False,
    plot: Annotated[
        Path | None, Option(metavar="PICTURE", help="Also draw them: png, svg or pdf.")
    ] = None,
    finite: Annotated[
        bool, Option("--finite", help="Predicted powers and lower bounds at each blocklength.")
    ] = False,
) -> None:
    """Powers of the bounds and schemes, asymptotic or at a finite blocklength. No simulation."""
    from cachecast.experiments.reports.predict import predict as predict_powers
    from cachecast.experiments.reports.show import table_output

    form = _output_format(json=json, csv=csv)
    if plot:
        from cachecast.experiments import plots

        plots.check_picture(plot)
    table = predict_powers(_load_study(study, overrides), finite=finite)
    if plot:
        plots.plot(table, output=plot)
        _note(f"The picture is in {plot}.")
    _print_output(table_output(table, form))


@app.command()
def explain(study: StudyName, overrides: Overrides = None, json: Json = False) -> None:
    """Caches, layers and recovery, in the paper's notation."""
    from cachecast.experiments.reports.explain import explain
    from cachecast.experiments.reports.show import json_text

    plans = explain(_load_study(study, overrides))
    text = json_text([plan.row() for plan in plans]) if json else "\n\n".join(map(str, plans))
    _print_output(text)


def _add_command(name: Literal["run", "gap"], summary: str) -> None:
    """Add `run` or `gap`, which take the same flags."""

    @app.command(name, help=f"{summary}\n\nRunning a study again goes on where it stopped.")
    def command(
        study: StudyName,
        overrides: Overrides = None,
        output: Output = None,
        workers: Workers = None,
        scheduler: Scheduler = None,
        time_limit: TimeLimit = None,
        json: Json = False,
        csv: Csv = False,
    ) -> None:
        form = _output_format(json=json, csv=csv)
        _simulate(
            name, study, overrides, output, form, time_limit, workers=workers, scheduler=scheduler
        )


_add_command("run", "Measure error rates at given powers, or down the waterfall.")
_add_command("gap", "Find the power at which the target error rate is met.")


@app.command()
def solve(
    study: StudyName,
    key: Annotated[str, Option("--for", metavar="KEY", help="blocklength, cache or file_rate.")],
    overrides: Overrides = None,
    output: Output = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    time_limit: TimeLimit = None,
    json: Json = False,
    csv: Csv = False,
) -> None:
    """Find the blocklength, cache or file rate that meets the target.

    The study gives power or power_db. Running it again goes on where it stopped.
    """
    form = _output_format(json=json, csv=csv)
    options = {"key": key, "workers": workers, "scheduler": scheduler}
    _simulate("solve", study, overrides, output, form, time_limit, **options)


@app.command()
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

    form, gaps = _output_format(json=json, csv=csv, latex=latex), gaps or causes
    other = "--causes" if causes else "--gaps" if gaps else "--solutions"
    if gaps and solutions:
        raise InputError(f"{other} and --solutions are alternatives; give one of them")
    name = "gaps" if gaps else "solutions" if solutions else "points"
    if name != "points" and (pool or users):
        flag, does = ("--pool", "combines") if pool else ("--users", "lists")
        raise InputError(f"{flag} {does} points, not {name}; leave out {flag} or {other}")
    results = _load_results(file, pool=pool, superseded=superseded)
    table = select(getattr(results, name), where)
    _print_output(table_output(table, form, users=users, causes=causes, columns=columns))
    for more in ("gaps", "solutions"):
        if len(getattr(results, more)) and name == "points" and form == "text":
            _note(f"The file also has {more}: add --{more} to see them.")


@app.command()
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
    y: Annotated[
        str | None, Option("--y", metavar="COLUMN", help="The column, or rates A,B.")
    ] = None,
    by: Annotated[str | None, Option(metavar="KEY", help="The key that gets the colours.")] = None,
    xlim: Annotated[str | None, Option(metavar="A,B", help="The ends of the x axis.")] = None,
    ylim: Annotated[str | None, Option(metavar="A,B", help="The ends of the y axis.")] = None,
    hide: Annotated[
        str, Option(metavar="WHAT", show_default=False, help="predicted, bounds or both.")
    ] = "",
    overlay: Annotated[
        list[Path] | None,
        Option(metavar="CURVE.csv", help="Also draw this curve. Its header has our column names."),
    ] = None,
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
        overlay=overlay or (),
        superseded=superseded,
    )
    _note(f"The picture is in {output}.")


@app.command()
def merge(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Results files.")],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The merged file.")],
) -> None:
    """Join results files. No frame is counted twice."""
    from cachecast.experiments.storage import results

    with Progress("merges done", 1):
        merged = results.merge(files, output)
    solutions = f" It also has {len(merged.solutions)} solutions." if len(merged.solutions) else ""
    _note(f"{output} has {len(merged.points)} points and {len(merged.gaps)} gaps.{solutions}")


@app.command()
def examples(
    name: Annotated[str | None, Argument(metavar="NAME", help="The study to print.")] = None,
) -> None:
    """List the bundled studies, or print one."""
    import textwrap

    from cachecast.experiments.study.study import bundled_studies
    from cachecast.experiments.study.values import choice

    studies = bundled_studies()
    if name is not None:
        _print_output(studies[choice(name.removesuffix(".toml"), studies)].rstrip())
        return
    indent = max(map(len, studies)) + 2
    for title, text in studies.items():
        summary = title.ljust(indent) + text.partition("\n")[0].removeprefix("# ")
        _print_output(textwrap.fill(summary, 80, subsequent_indent=" " * indent))


def _simulate(
    name: Literal["run", "gap", "solve"],
    study: str,
    overrides: Sequence[str] | None,
    output: Path | None,
    form: "Format",
    time_limit: float | None,
    **options: Any,
) -> None:
    from cachecast.experiments.reports.show import table_output

    loaded = _load_study(study, overrides)
    output = output or Path(f"{loaded.name}.h5")
    # Imported only now, so that a bad study is refused without waiting for it to load.
    from cachecast.experiments.runner import entry_points

    if time_limit is not None and not 0 < time_limit < math.inf:
        raise InputError(f"--time-limit: {time_limit:g} is out of range; give seconds above 0")
    try:
        results = getattr(entry_points, name)(
            loaded, output=output, time_limit=time_limit, **options
        )
    except KeyboardInterrupt:
        _note("Interrupted. The same command goes on where this one stopped.")
        raise
    tables = {"run": results.points, "gap": results.gaps, "solve": results.solutions}
    _print_output(table_output(tables[name], form))
    _note(f"The results are in {output}.")


def _load_results(file: Path, *, pool: bool, superseded: bool) -> "Results":
    from cachecast.experiments.storage.results import load

    with Progress("files read", 1):
        results = load(file) if superseded else load(file).without_superseded()
        return results.pool(superseded=superseded) if pool else results


def _load_study(source: str, overrides: Sequence[str] | None) -> "Study":
    """The study that STUDY and --set give."""
    from cachecast.experiments.study.study import load_overridden

    return load_overridden(source, overrides or ())


def _output_format(*, json: bool, csv: bool, latex: bool = False) -> "Format":
    """The format that the flags ask for. At most one of them may be given."""
    flags: dict[Format, bool] = {"json": json, "csv": csv, "latex": latex}
    asked = [form for form, given in flags.items() if given]
    if len(asked) > 1:
        raise InputError(f"--{asked[0]} and --{asked[1]} are alternatives; give one of them")
    return asked[0] if asked else "text"


def _print_output(text: str) -> None:
    """Print to standard output. A closed pipe or a full disk ends the command cleanly."""
    try:
        print(text, flush=True)
    except OSError as error:
        # Python flushes once more as it exits, and would complain of the same thing.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise typer.Exit(CLOSED_PIPE) from None
        raise InputError(f"cannot write to standard output: {error.strerror}") from None


def _note(text: str) -> None:
    """Print to standard error."""
    print(text, file=sys.stderr)
