import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cachecast.experiments.storage.table import Column, Table

SCHEMA = {
    "n": Column(int),
    "levels": Column(int, nullable=True),
    "noise": Column(float, dimensions=("user",)),
    "code": Column(str, nullable=True),
    "errors": Column(int, dimensions=("user", "layer")),
}
ROWS = [
    {"n": 2**62 + 1, "levels": 2, "noise": [2.0, 1.0], "code": "é", "errors": [[1, 2], [3, 4]]},
    {"n": -1, "levels": None, "noise": [1.0], "code": None, "errors": [[0]]},
]


def test_columns_are_padded_and_rows_are_not():
    table = Table.from_rows(ROWS, SCHEMA)
    assert (len(table), table.columns) == (2, tuple(ROWS[0]))
    np.testing.assert_array_equal(table["noise"], [[2, 1], [1, np.nan]])
    assert table["errors"].tolist() == [[[1, 2], [3, 4]], [[0, -1], [-1, -1]]]
    assert table["levels"].tolist() == [2, -1]
    assert table.rows() == ROWS


def test_take_accepts_indices_or_a_mask_and_drops_spare_padding():
    table = Table.from_rows(ROWS, SCHEMA)
    assert table.take([1, 0]).rows() == ROWS[::-1]
    assert table.take(table["n"] < 0)["noise"].tolist() == [[1.0]]
    assert table.take([]).rows() == []


def test_a_missing_column_names_the_others():
    with pytest.raises(KeyError, match="n, levels, noise"):
        Table.from_rows(ROWS, SCHEMA)["nosie"]


def test_pandas_keeps_integers_and_groups_by_vectors():
    frame = Table.from_rows(ROWS, SCHEMA).to_pandas()
    assert frame["n"].tolist() == [2**62 + 1, -1]
    assert (frame["levels"].dtype, frame["levels"].isna().tolist()) == ("Int64", [False, True])
    assert frame.groupby("noise").size().to_dict() == {(1.0,): 1, (2.0, 1.0): 1}


def test_xarray_never_adds_padding_into_a_sum():
    dataset = Table.from_rows(ROWS, SCHEMA).to_xarray()
    assert dataset["errors"].sum() == 10
    assert dataset["n"].dtype == np.int64


@given(
    st.lists(
        st.fixed_dictionaries(
            {
                "count": st.none() | st.integers(0, 2**63 - 1),
                "rate": st.none() | st.floats(allow_nan=False),
                "flag": st.booleans(),
                "bits": st.lists(st.integers(0, 99), max_size=4),
                "split": st.none() | st.lists(st.floats(0, 1), min_size=1, max_size=3),
            }
        ),
        max_size=5,
    )
)
def test_rows_come_back_as_they_went_in(rows):
    schema = {
        "count": Column(int, nullable=True),
        "rate": Column(float, nullable=True),
        "flag": Column(bool),
        "bits": Column(int, dimensions=("layer",)),
        "split": Column(float, dimensions=("share",), nullable=True),
    }
    assert Table.from_rows(rows, schema).rows() == rows
