"""`zipf` weighs the demands, and changes no frame."""

import pytest
from small_studies import small_study

from cachecast import gap, load, merge, run
from cachecast.experiments.link.point import Point

ALL_THE_SAME = {0: 1 / 9, 1: (1 + 1 / 8 + 1 / 27) / (11 / 6) ** 3}


@pytest.mark.parametrize(
    ("simulate", "table", "keys"),
    [
        (run, "points", {"margin_db": 1}),
        (run, "points", {"max_frames": 300}),
        (gap, "gaps", {"target_error": 0.1, "precision_db": 1}),
    ],
)
def test_another_zipf_simulates_nothing_and_gives_its_weights(
    tmp_path, monkeypatch, simulate, table, keys
):
    path, study = tmp_path / "a.h5", small_study(demand=[1, 1, 1], **keys)
    before = getattr(simulate(study, output=path, workers=1), table).rows()
    monkeypatch.setattr(Point, "simulator", lambda point: pytest.fail("it simulated"))
    after = getattr(simulate(study.replace(zipf=1), output=path, workers=1), table).rows()
    weights = {"zipf": 1, "demand_weight": pytest.approx(ALL_THE_SAME[1])}
    assert after == [row | weights for row in before]
    for results in load(path), load(path).pool(), merge(path, tmp_path / "b.h5"):
        stored = getattr(results, table)
        assert stored["zipf"].tolist() == [0, 1] * len(before)
        assert stored["demand_weight"].tolist() == pytest.approx(
            [*ALL_THE_SAME.values()] * len(before)
        )


def test_a_sweep_of_zipf_has_its_rows_in_the_order_of_its_settings():
    study = small_study(zipf=[2, 0], margin_db=[1, 2])
    points = run(study, workers=1).points
    swept = [(setting.margin_db, setting.zipf) for setting in study.settings("run")]
    assert list(zip(points["margin_db"], points["zipf"], strict=True)) == swept
    assert points["seconds"][0] == points["seconds"][1]
