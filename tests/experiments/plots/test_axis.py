"""The columns on a plot's axes: as a study typed them, entries of vectors, and several rates."""

import pytest
from pictures import data, drawn, legend, lines
from result_rows import BOUNDS, USERS, gap, point, report, words

from cachecast import InputError

BITS = {"noise": [1.0], "demand": [1], "layer_errors": [[1]], "bit_error_rate": [0.01]}
BITS |= {"bit_error_low": [0.005], "bit_error_high": [0.02]}


def test_x_and_by_take_an_entry_of_a_vector():
    rows = [
        point(first + second, 1 / (first * second), layer_powers=[first, second])
        | {"power_key": "layer_powers"}
        for first in (4.0, 8.0)
        for second in (1.0, 2.0)
    ]
    ax = drawn(rows, x="layer_powers_1", by="Layer-Powers_2")
    assert data(ax) == [[[4, 1 / 4], [8, 1 / 8]], [[4, 1 / 8], [8, 1 / 16]]]
    assert (ax.get_xlabel(), legend(ax)[1]) == ("power of layer 1", "layer_powers_2 = 2")
    assert data(drawn(rows[::3], x="layer_powers_2")) == [[[1, 1 / 4], [2, 1 / 16]]]
    with pytest.raises(InputError, match="several columns; name one, such as layer_powers_1"):
        drawn(rows, x="layer_powers_*")
    with pytest.raises(InputError, match="by: there is no layer_powers_3"):
        drawn(rows, by="layer_powers_3")


def test_an_entry_on_the_y_axis_keeps_its_interval():
    ax = drawn([point(12, 0.004, **USERS)], y="user_error_rate_2")
    assert data(ax) == [[[12, 3e-3]]]
    assert ax.collections[0].get_segments()[0][:, 1] == pytest.approx([2e-3, 4e-3])


@pytest.mark.parametrize(
    ("typed_as", "key", "values", "label", "places"),
    [
        (
            "files common_fraction file_rate",
            "subfile_rates",
            [[1, 0], [0.25, 0.75]],
            "common fraction",
            [0, 0.75],
        ),
        ("fractions file_rate", "subfile_rates", [[1, 0], [0.25, 0.75]], r"\alpha_{2}", [0, 0.75]),
        ("fractions file_rate", "subfile_rates", [[0.25, 0.25], [1, 1]], "file rate", [0.5, 2]),
        ("gains_db", "noise", [[1, 0.1], [1, 0.01]], "gain of user 2", [10, 20]),
        ("users", "noise", [[1, 1], [1, 1, 1]], "number of users", [2, 3]),
    ],
)
def test_the_default_axis_is_the_key_that_was_typed(typed_as, key, values, label, places):
    rows = [gap(1, typed_as=typed_as, **{key: value}) for value in values]
    ax = drawn(rows)
    assert label in ax.get_xlabel()
    assert [x for x, _ in data(ax)[0]] == places
    assert key not in report(rows).replace("whole bits", "")


def test_another_form_of_a_swept_key_makes_one_curve():
    rows = [gap(k, typed_as="gains_db", noise=[1.0] * k) for k in (2, 3)]
    assert data(drawn(rows, x="users", y="gap_db")) == [[[2, 2], [3, 3]]]


def test_the_gap_against_the_correlation_has_a_curve_for_each_blocklength():
    rows = [
        gap(64 / n, subfile_rates=[1 - share, share], blocklength=n, **BOUNDS, predicted_gap_db=1.0)
        | {"typed_as": "files common_fraction file_rate"}
        for share in (0, 0.25, 0.5)
        for n in (32, 64)
    ]
    assert data(drawn(rows, y="gap_db")) == [[[0, g], [0.25, g], [0.5, g]] for g in (2, 1)]
    assert ["0.25", "64", "11.00"] in [line[:3] for line in words(report(rows))]
    assert r"common\_fraction &" in report(rows, "latex")


def test_a_study_in_ebn0_is_shown_in_it():
    rows = [point(db, 0.1 ** (db - 11), ebn0_db=db - 7.0, power_key="ebn0_db") for db in (12, 14)]
    assert [x for x, _ in data(drawn(rows, hide="bounds"))[0]] == [5, 7]
    printed = words(report(rows))
    assert ["5.00", "12.00"] in [line[:2] for line in printed]
    ebn0_db, power_db = map(float, printed[-1][:2])
    assert 12 < power_db == pytest.approx(ebn0_db + 7)


def test_bit_and_frame_error_rates_share_a_picture():
    clean = {"bit_error_rate": [0.0], "bit_error_low": [0.0], "bit_error_high": [3e-4]}
    rows = [point(12, 0.1, **BITS, predicted_error=0.2), point(13, 0.0, **BITS | clean)]
    ax = drawn(rows, y="error_rate,bit_error_rate", hide="bounds")
    assert data(ax) == [[[12, 0.1]], [[12, 0.01]]]
    assert ax.collections[1].get_segments()[0][:, 1] == pytest.approx([0.005, 0.02])
    assert lines(ax, "no errors") == [[[13, 3.7e-4]], [[13, 3e-4]]]
    assert ["1.00e-2", "5.0e-3..2.0e-2"] in [line[-2:] for line in words(report(rows, users=True))]
    assert lines(ax, "predicted") == [[[12, 0.2]]]
    assert {"polar, FER", "polar, BER", "predicted, FER"} < set(legend(ax))
    with pytest.raises(InputError, match="only error rates can share"):
        drawn(rows, y="error_rate,frames")
