"""Reshapes zone charts from the grids that carriers publish to one row for each zone."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import polars as pl

from shipcast.ingest.reader.cells import SURPLUS, Cells
from shipcast.tables.packed import Packed
from shipcast.tables.schema import ROW

_CHART_KEYS = ("carrier", "origin_zip3", "destination_zip3")

Unfolded = tuple[Cells, dict[str, str]]
"""The reshaped cells, and a mapping from each recognised column's name to its position in them."""


def unfold_zones(cells: Cells, taken: dict[str, str], given: Collection[str]) -> Unfolded:
    """Reshapes a zone chart that has no `zone` column to one row per carrier, origin and destination.

    Such a chart has a column of zones for each carrier, each origin or each destination: whichever of the three is
    neither a matched column (`taken`) nor a default in the settings (`given`). If none is, it has one for each service.
    Any other table is returned unchanged.
    """
    known = {*taken, *given}
    absent = [name for name in _CHART_KEYS if name not in known] or list({"service_level"} - known)
    unmatched = {
        str(position): header
        for position, header in enumerate(cells.headers)
        if header and str(position) not in taken.values()
    }
    if "zone" in taken or len(absent) != 1 or not unmatched:
        return cells, taken
    lines = unpivot(cells, unmatched, list(taken.values())).drop_nulls("value")
    return as_cells(
        cells, lines, {position: name for name, position in taken.items()} | {"key": absent[0], "value": "zone"}
    )


def unpivot(cells: Cells, columns: Mapping[str, str], id_columns: list[str]) -> pl.DataFrame:
    """Makes one row per cell of `columns`, with the column's label in `key` and the cell in `value`."""
    frame = cells.frame.unpack().with_columns(pl.col(*columns).cast(pl.String))
    melted = frame.unpivot(list(columns), index=[ROW, SURPLUS, *id_columns], variable_name="key")
    return melted.with_columns(pl.col("key").replace_strict(dict(columns))).sort(ROW, maintain_order=True)


def as_cells(cells: Cells, frame: pl.DataFrame, names: Mapping[str, str]) -> Unfolded:
    """Wraps a reshaped frame as cells. Columns from the file keep their headers, because a header may name a unit."""
    columns = [column for column in frame.columns if column not in (ROW, SURPLUS)]
    headers = [cells.headers[int(column)] if column.isdigit() else column for column in columns]
    frame = frame.rename({column: str(position) for position, column in enumerate(columns)})
    positions = {names.get(column, column): str(position) for position, column in enumerate(columns)}
    return replace(cells, headers=headers, frame=Packed.over(frame)), positions
