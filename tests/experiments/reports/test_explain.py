"""`explain`."""

import json

import pytest
from IPython.lib.pretty import pretty
from settings import THREE_USER

from cachecast import Impossible, Study, explain


def test_example_3_in_the_papers_notation():
    (plan,) = explain(Study(subfile_rates=[0.5, 0.25, 0.25], noise=[4, 2, 1], cache=0.25))
    lines = [line.split("  (rate")[0].strip() for line in str(plan).splitlines()]
    assert {
        "Z1.1 = W{1,2,3}",
        "Z2.1 = W{1,2} ⊕ W{1,3} ⊕ W{2,3}",
        "Z3.1 = W{1}^C ⊕ W{2}^C ⊕ W{3}^C",
        "Layer 3, owned by user 3: no row, column rate 0.25",
        "C3.1 = W{3}^U",
        "W{3}^C = Z3.1 ⊕ C1.1 ⊕ C2.1",
    } <= set(lines)
    row = json.loads(json.dumps(plan.row(), allow_nan=False))
    assert (row["demand"], row["owners"]) == ([1, 2, 3], [1, 2, 3])
    assert (row["row_rates"], row["column_rates"]) == ([0.25, 0.25, 0], [1, 0.5, 0.25])


def test_explain_skips_what_cannot_exist(capsys):
    study = Study(**THREE_USER | {"cache": 0.5}, scheme=["piggyback", "hybrid"], demand="all")
    plans = explain(study)
    assert [plan.row()["scheme"] for plan in plans] == ["hybrid"] * 5
    assert max(len(line) for plan in plans for line in str(plan).splitlines()) <= 80
    assert "piggyback's limit" in capsys.readouterr().err
    with pytest.raises(Impossible, match="piggyback's limit"):
        explain(study.replace(scheme="piggyback"))


def test_a_notebook_shows_the_text():
    plans = explain(Study(**THREE_USER, scheme=["piggyback", "superposition"]))
    assert pretty(plans) == f"{plans[0]}\n\n{plans[1]}"
    assert "User 1 caches" in pretty(plans[0])
