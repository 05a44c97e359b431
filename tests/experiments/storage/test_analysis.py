"""Results as a grid and as HTML, and the columns that are derived for analysis."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from result_rows import point, solution, table
from small_studies import small_study

from cachecast import InputError, Study, load, merge, run
from cachecast.experiments.storage.schema import POINTS
from cachecast.experiments.storage.table import Table

FORMAT1 = Path(__file__).parents[2] / "data" / "format1.h5"
LINK = Study(subfile_rates=[0.5], noise=[1], blocklength=32, power_db=4, max_frames=500)


@pytest.fixture(scope="module")
def sweep():
    keys = {"scheme": ["piggyback", "ignorant"], "blocklength": [32, 64], "power_db": [11.1, 12.3]}
    return run(small_study(**keys, max_frames=200), workers=1)


def test_a_grid_has_a_dimension_for_each_key_swept(sweep):
    rates = sweep.to_xarray(grid=True)["user_error_rate"]
    assert rates.dims == ("scheme", "blocklength", "power_db", "user")
    for row in sweep.points.rows():
        cell = rates.sel(scheme=row["scheme"], blocklength=row["blocklength"], user=1)
        assert cell.sel(power_db=round(row["power_db"], 1)) == row["user_error_rate"][0]


def test_a_grid_takes_holes_vectors_and_a_single_row(sweep):
    holed = replace(sweep, points=sweep.points.take(range(7))).to_xarray(grid=True)
    assert np.isnan(holed["error_rate"]).sum() == 1
    single = replace(sweep, points=sweep.points.take([3])).to_xarray(grid=True)
    assert single["error_rate"].item() == sweep.points["error_rate"][3]
    study = small_study(noise=[[2, 1, 0.5], [2, 1]], margin_db=1, max_frames=100)
    grid = run(study, workers=1).to_xarray(grid=True)
    assert grid["owners"].sel(noise="2 1", layer=2) == 2


@pytest.mark.parametrize(("grid", "words"), [(["scheme"], "one cell"), ("shceme", "no column")])
def test_a_grid_never_drops_a_row(sweep, grid, words):
    with pytest.raises(InputError, match=words):
        sweep.to_xarray(grid=grid)


def test_html_escapes_text_and_cuts_long_tables(sweep):
    row = sweep.points.rows()[0]
    rows = [row | {"channel": f"<script>{number}</script>"} for number in range(100)]
    results = replace(sweep, points=Table.from_rows(rows, POINTS, "point"))
    for page in results._repr_html_(), results.points._repr_html_():
        assert "<script>" not in page
        assert page.count("&lt;script&gt;") == 20
        assert "&gt;99&lt;" in page and "100 rows" in page


def test_rates_of_bit_errors_and_ebn0_are_derived_for_old_rows_as_for_new_ones():
    (new,) = run(LINK, workers=1).points.rows()
    ensemble, _, old = load(FORMAT1).points.rows()[:3]
    for row in new, old:
        assert row["bit_error_rate"] == [row["bit_errors"][0] / (500 * 16)]
        assert row["ebn0_db"] == pytest.approx(4)  # At rate 1/2, Eb/N0 is the SNR.
    assert ensemble["bit_error_rate"] is None
    again = run(load(FORMAT1).study(0), workers=1).points
    assert again["ebn0_db"][0] == pytest.approx(ensemble["ebn0_db"])


def test_pool_gives_the_rate_of_all_the_seeds_bits():
    results = run(LINK.replace(seed=[1, 2, 3], max_frames=None, max_errors=30), workers=1)
    (row,) = results.pool().points.rows()
    assert row["bit_error_rate"] == pytest.approx([row["bit_errors"][0] / (row["frames"] * 16)])


def test_merged_rows_say_which_study_they_came_from(tmp_path):
    for name, margin_db in ("low", 1), ("high", 2):
        (tmp_path / f"{name}.toml").write_text(small_study(margin_db=margin_db).text)
        run(tmp_path / f"{name}.toml", output=tmp_path / f"{name}.h5", workers=1)
    merged = merge([tmp_path / "low.h5", tmp_path / "high.h5", FORMAT1], tmp_path / "all.h5")
    assert merged.points.values("study")[:3] == ["low", "high", None]


@pytest.mark.parametrize("lengths", [[1024], [1024, 64]])
def test_a_null_key_has_its_own_place_in_a_grid(sweep, lengths):
    coherences = [32, None, 2]
    rows = [
        point(12, 1 / (n + place), fading="rayleigh", coherence=coherence, blocklength=n)
        for n in lengths
        for place, coherence in enumerate(coherences)
    ]
    rates = replace(sweep, points=table(rows)).to_xarray(grid=True)["error_rate"]
    rates = rates.sel(blocklength=1024) if len(lengths) > 1 else rates
    np.testing.assert_array_equal(rates["coherence"], [2, 32, np.nan])
    assert rates.values.tolist() == [1 / 1026, 1 / 1024, 1 / 1025]
    assert rates.sel(coherence=np.nan) == 1 / 1025


def test_a_grid_of_solutions_is_over_what_was_given(sweep):
    rows = [solution(12, 300), solution(14, 100), solution(12, 400, access="tdma")]
    answers = replace(sweep, solutions=table(rows)).to_xarray("solutions", grid=True)["answer"]
    assert answers.dims == ("access", "power_db")
    np.testing.assert_array_equal(answers, [[300, 100], [400, np.nan]])
