"""A table of NumPy columns, with nulls and ragged rows."""

import importlib
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cachecast.experiments.column import Column as Column
from cachecast.experiments.column import Row as Row
from cachecast.phy.input_errors import InputError


class Table:
    """Rows of results. ``table[name]`` is a NumPy column, with rows along its first axis.

    Nulls, and the padding of ragged columns, are NaN in a float column, −1 in an integer column
    and "" in a text column. `rows` and `to_pandas` turn them into None and missing values.
    """

    def __init__(
        self,
        arrays: Mapping[str, NDArray[Any]],
        schema: Mapping[str, Column],
        row_dimension: str = "row",
    ) -> None:
        self.row_dimension = row_dimension
        self._arrays = dict(arrays)
        self._schema = {name: schema[name] for name in arrays}

    @classmethod
    def from_rows(
        cls,
        rows: Iterable[Mapping[str, Any]],
        schema: Mapping[str, Column],
        row_dimension: str = "row",
    ) -> "Table":
        """A table of `rows`, in which a missing value is a null."""
        rows = list(rows)
        arrays = {
            name: column.pack([row.get(name) for row in rows]) for name, column in schema.items()
        }
        return cls(arrays, schema, row_dimension).trimmed()

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns' names."""
        return tuple(self._arrays)

    def __len__(self) -> int:
        return len(next(iter(self._arrays.values()), ()))

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __contains__(self, name: object) -> bool:
        return name in self._arrays

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._arrays:
            raise KeyError(f"no column {name!r}; there are {', '.join(self._arrays)}")
        return self._arrays[name]

    def __repr__(self) -> str:
        return f"<Table of {len(self)} rows: {', '.join(self._arrays)}>"

    def __str__(self) -> str:
        return self._rendered("text")

    def _repr_html_(self) -> str:
        return self._rendered("html")

    def _rendered(self, form: Literal["text", "html"]) -> str:
        from cachecast.experiments.tables import describe
        from cachecast.experiments.tables.render import render

        return render(describe(self.row_dimension, self.rows()), form)

    def take(self, indices: ArrayLike) -> "Table":
        """The rows at `indices`, or where a boolean mask is true."""
        chosen = np.atleast_1d(indices)
        chosen = chosen if chosen.size else chosen.astype(int)
        arrays = {name: array[chosen] for name, array in self._arrays.items()}
        return Table(arrays, self._schema, self.row_dimension).trimmed()

    def rows(self) -> list[Row]:
        """A dictionary of plain Python values per row, without padding, and None for a null."""
        columns = map(self.values, self._arrays)
        return [dict(zip(self._arrays, row, strict=True)) for row in zip(*columns, strict=True)]

    def values(self, name: str) -> list[Any]:
        """One column as plain Python values, as in `rows`."""
        array, column = self[name], self._schema[name]
        filled = column.filled(array)
        # Most columns have no null or padding at all, or nothing else.
        if array.size and not filled.any():
            return list(array.tolist())
        if column.nullable and filled.all():
            return [None] * len(array)
        cells = array.astype(object)
        cells[filled] = None
        if not column.dimensions:
            return list(cells)
        nulls = np.asarray(filled.all(axis=tuple(range(1, filled.ndim))) & column.nullable)
        shapes = zip(*(self._lengths[each].tolist() for each in column.dimensions), strict=True)
        return [
            None if null else cell[tuple(map(slice, shape))].tolist()
            for cell, shape, null in zip(cells, shapes, nulls, strict=True)
        ]

    def to_pandas(self) -> Any:
        """A DataFrame. A vector is a tuple in its cell, and integers with nulls are ``Int64``."""
        pandas = _analysis_module("pandas")
        series = {}
        for name, column in self._schema.items():
            array = self._arrays[name]
            if column.dimensions:
                cells = [_tuples(value) for value in self.values(name)]
                series[name] = pandas.Series(cells, dtype=object)
            elif column.kind is not float and column.filled(array).any():
                dtype = "Int64" if column.kind is int else None
                series[name] = pandas.Series(self.values(name), dtype=dtype)
            else:
                series[name] = pandas.Series(array)
        return pandas.DataFrame(series)

    def to_xarray(self) -> Any:
        """A Dataset, whose users and layers count from 1.

        Integers with nulls or padding become floats with NaN.
        """
        variables = {}
        for name, column in self._schema.items():
            array = self._arrays[name]
            filled = column.filled(array)
            if column.kind is int and filled.any():
                array = np.where(filled, np.nan, array)
            attributes = {"long_name": column.long_name or name, "units": column.units}
            variables[name] = ((self.row_dimension, *column.dimensions), array, attributes)
        dataset = _analysis_module("xarray").Dataset(variables)
        numbered = dataset.sizes.keys() - {self.row_dimension}
        return dataset.assign_coords(
            {name: np.arange(dataset.sizes[name]) + 1 for name in numbered}
        )

    def widths(self) -> dict[str, int]:
        """For each dimension after the rows, the length of the longest row along it."""
        return {name: int(length.max(initial=0)) for name, length in self._lengths.items()}

    def trimmed(self) -> "Table":
        """The table with just the padding that its longest row calls for."""
        widths = self.widths()
        arrays = {}
        for name, column in self._schema.items():
            shape = len(self), *(widths[dimension] for dimension in column.dimensions)
            arrays[name] = column.resize(self._arrays[name], shape)
        return Table(arrays, self._schema, self.row_dimension)

    @cached_property
    def _lengths(self) -> dict[str, NDArray[Any]]:
        """Each row's true length along each dimension: up to the last value in any column."""
        lengths: dict[str, NDArray[Any]] = {}
        for name, column in self._schema.items():
            for axis, dimension in enumerate(column.dimensions, start=1):
                used = np.moveaxis(~column.filled(self._arrays[name]), axis, -1)
                ends = used * np.arange(1, used.shape[-1] + 1)
                length = ends.max(axis=tuple(range(1, used.ndim)), initial=0)
                lengths[dimension] = np.maximum(lengths.get(dimension, 0), length)
        return lengths


def _tuples(value: Any) -> Any:
    # Tuples hash, so that a DataFrame can be grouped by a vector such as `noise`.
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _analysis_module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(f"{name} is not installed: pip install 'cachecast[analysis]'") from error
