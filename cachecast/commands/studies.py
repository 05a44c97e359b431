"""The commands that read a study and simulate nothing: `predict`, `explain` and `examples`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cachecast.commands.flags import Csv, Json, Overrides, StudyName, load_study, output_format
from cachecast.commands.printing import note, print_output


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
    from cachecast.experiments import plots
    from cachecast.experiments.reports.predict import predict as predict_powers
    from cachecast.experiments.reports.show import table_output

    form = output_format(json=json, csv=csv)
    if plot:
        plots.check_picture(plot)
    table = predict_powers(load_study(study, overrides), finite=finite)
    if plot:
        plots.plot(table, output=plot)
        note(f"The picture is in {plot}.")
    print_output(table_output(table, form))


def explain(study: StudyName, overrides: Overrides = None, json: Json = False) -> None:
    """Caches, layers and recovery, in the paper's notation."""
    from cachecast.experiments.reports.explain import explain
    from cachecast.experiments.tables.json_and_csv import json_text

    plans = explain(load_study(study, overrides))
    print_output(json_text(plan.row() for plan in plans) if json else "\n\n".join(map(str, plans)))


def examples(
    name: Annotated[str | None, Argument(metavar="NAME", help="The study to print.")] = None,
) -> None:
    """List the bundled studies, or print one."""
    import textwrap

    from cachecast.experiments.study.study import bundled_studies
    from cachecast.experiments.study.values import choice

    studies = bundled_studies()
    if name is not None:
        print_output(studies[choice(name.removesuffix(".toml"), studies)].rstrip())
        return
    indent = max(map(len, studies)) + 2
    for title, text in studies.items():
        summary = title.ljust(indent) + text.partition("\n")[0].removeprefix("# ")
        print_output(textwrap.fill(summary, 80, subsequent_indent=" " * indent))
