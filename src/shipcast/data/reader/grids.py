"""Reshapes rate cards and zone charts from the grids that carriers publish to one row per price or zone."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import polars as pl

from shipcast.data.reader.cells import SURPLUS, Cells
from shipcast.data.schema import NO_SERVICE, ROW

_ZONE = re.compile(r"(?i)(?:zones?\W*(\w+)|(\d+)(?:\.0)?)")
_WEIGHT = re.compile(r"(?i)weight|\b(lbs?|pounds?|oz|ounces?|kgs?)\b")
_CHART_KEYS = ("carrier", "origin_zip3", "destination_zip3")

GRID_HEADERS = {f"zone{number}" for number in range(1, 10)}


Unfolded = tuple[Cells, dict[str, str]]
"""The reshaped cells, and a mapping from each recognised column's name to its position in them."""


def unfold_rates(cells: Cells, taken: dict[str, str]) -> Unfolded:
    """Reshapes a grid of prices, with a row per weight and a column per zone, to one row per band.

    `taken` maps the columns matched so far to their positions. A row with `transit` or `days` in its weight cell gives
    each zone's transit days. A table that is not such a grid is returned unchanged.
    """
    unmatched = {
        str(position): header for position, header in enumerate(cells.headers) if str(position) not in taken.values()
    }
    zones = {
        position: match[1] or match[2] for position, header in unmatched.items() if (match := _ZONE.fullmatch(header))
    }
    weight_column = taken.get("max_weight_kg") or next(
        (position for position, header in unmatched.items() if _WEIGHT.search(header)), None
    )
    if "price" in taken or not zones or weight_column is None:
        return cells, taken

    other_columns = [
        position for name, position in taken.items() if name not in ("max_weight_kg", "transit_days", "zone")
    ]
    # Rows with nothing under any zone are footnotes.
    cells = replace(cells, frame=cells.frame.filter(pl.any_horizontal(pl.col(*zones).is_not_null())))
    rows = _unpivot(cells, zones, [weight_column, *other_columns, *filter(None, [taken.get("transit_days")])])
    is_transit = pl.col(weight_column).cast(pl.String).str.contains(r"(?i)transit|days").fill_null(False)
    bands = rows.filter(~is_transit)
    names = {position: name for name, position in taken.items() if position in rows.columns}
    if "transit_days" not in taken and (days := rows.filter(is_transit)).height:
        days = days.select(*other_columns, "key", transit_days="value").unique([*other_columns, "key"], keep="first")
        bands = bands.join(days, [*other_columns, "key"], "left", nulls_equal=True, maintain_order="left")
    bands = bands.with_columns(pl.col("value").fill_null(NO_SERVICE))
    return _as_cells(cells, bands, names | {weight_column: "max_weight_kg", "key": "zone", "value": "price"})


def unfold_zones(cells: Cells, taken: dict[str, str], given: Collection[str]) -> Unfolded:
    """Reshapes a zone chart that has no `zone` column to one row per carrier, origin and destination.

    Such a chart has a column of zones for each carrier, each origin or each destination: whichever of the three is
    neither a matched column (`taken`) nor a default in the settings (`given`). Any other table is returned unchanged.
    """
    absent = [name for name in _CHART_KEYS if name not in taken and name not in given]
    unmatched = {
        str(position): header
        for position, header in enumerate(cells.headers)
        if header and str(position) not in taken.values()
    }
    if "zone" in taken or len(absent) != 1 or not unmatched:
        return cells, taken
    lines = _unpivot(cells, unmatched, list(taken.values())).drop_nulls("value")
    return _as_cells(
        cells, lines, {position: name for name, position in taken.items()} | {"key": absent[0], "value": "zone"}
    )


def _unpivot(cells: Cells, columns: Mapping[str, str], id_columns: list[str]) -> pl.DataFrame:
    """Makes one row per cell of `columns`, with the column's label in `key` and the cell in `value`."""
    frame = cells.frame.with_columns(pl.col(*columns).cast(pl.String))
    melted = frame.unpivot(list(columns), index=[ROW, SURPLUS, *id_columns], variable_name="key")
    return melted.with_columns(pl.col("key").replace_strict(dict(columns))).sort(ROW, maintain_order=True)


def _as_cells(cells: Cells, frame: pl.DataFrame, names: Mapping[str, str]) -> Unfolded:
    """Wraps a reshaped frame as cells. Columns from the file keep their headers, because a header may name a unit."""
    columns = [column for column in frame.columns if column not in (ROW, SURPLUS)]
    headers = [cells.headers[int(column)] if column.isdigit() else column for column in columns]
    frame = frame.rename({column: str(position) for position, column in enumerate(columns)})
    positions = {names.get(column, column): str(position) for position, column in enumerate(columns)}
    return replace(cells, headers=headers, frame=frame), positions
