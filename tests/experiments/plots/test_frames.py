"""The pictures of one point's frames."""

import pytest
from result_rows import point, table

from cachecast import Study, plot, run


def test_layers_shows_the_point_nearest_one_percent(ax):
    plot(table([point(11, 0.5), point(12, 0.02), point(13, 0.0)]), kind="layers", ax=ax)
    cells = {text.get_position(): text.get_text() for text in ax.texts}
    assert cells == {(1, 1): "200", (2, 1): "0", (1, 2): "1", (2, 2): "2"}


def test_the_signal_shrinks_as_layers_are_cancelled(ax):
    study = Study.load("three-user").replace(blocklength=256, margin_db=10, max_frames=32)
    results = run(study, workers=1)
    plot(results, kind="signal", ax=ax)
    layer_powers = results.points["layer_powers"][0]
    expected = [layer_powers.sum(), *(layer_powers[k:].sum() + 0.5 for k in range(3))]
    # A mean of 256 squares has a relative deviation of at most sqrt(2/256): allow four of them.
    assert [(line.get_ydata() ** 2).mean() for line in ax.lines] == pytest.approx(
        expected, rel=0.36
    )


def test_the_signal_says_when_it_shows_one_setting_of_several(ax, capsys):
    study = Study(subfile_rates=[1], noise=[1], code="uncoded", power_db=10, max_frames=32)
    results = run(study.replace(blocklength=[16, 32]), workers=1)
    plot(results, kind="signal", where={"blocklength": 32}, ax=ax)
    assert "Drew" not in capsys.readouterr().err
    plot(results, kind="signal", ax=ax)
    assert "first of 2 settings. Choose another with --where, by block" in capsys.readouterr().err
