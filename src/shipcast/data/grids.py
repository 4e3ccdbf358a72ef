"""Rate cards and zone charts as carriers publish them become one row a band or a line."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import polars as pl

from shipcast.data.cells import SURPLUS, Cells
from shipcast.data.schema import NO_SERVICE, ROW

_ZONE = re.compile(r"(?i)(?:zones?\W*(\w+)|(\d+)(?:\.0)?)")
_WEIGHT = re.compile(r"(?i)weight|\b(lbs?|pounds?|oz|ounces?|kgs?)\b")
_UNITS = {r"\b(lbs?|pounds?)\b": "lb", r"\b(oz|ounces?)\b": "oz", r"\bkgs?\b": "kg"}
_CHART_KEYS = ("carrier", "origin_zip3", "destination_zip3")

GRID_HEADERS = {f"zone{number}" for number in range(1, 10)}


def unfold_rates(cells: Cells, taken: Mapping[str, str]) -> tuple[Cells, str | None] | None:
    """A grid has weights down the side and a zone over each column of prices. A row led by `transit` has their days.

    `taken` holds the positions of the columns already recognised. Returns the bands and any unit that the weights
    name, or None if this is no grid.
    """
    spare = {str(at): header for at, header in enumerate(cells.headers) if str(at) not in taken.values()}
    zones = {at: match[1] or match[2] for at, header in spare.items() if (match := _ZONE.fullmatch(header))}
    weight = taken.get("max_weight_kg") or next((at for at, header in spare.items() if _WEIGHT.search(header)), None)
    if "price" in taken or not zones or weight is None:
        return None

    others = [at for name, at in taken.items() if name not in ("max_weight_kg", "transit_days", "zone")]
    rows = _melt(cells, zones, [weight, *others, *filter(None, [taken.get("transit_days")])])
    is_transit = pl.col(weight).cast(pl.String).str.contains(r"(?i)transit|days").fill_null(False)
    bands, names = rows.filter(~is_transit), {at: name for name, at in taken.items() if at in rows.columns}
    if "transit_days" not in taken and (days := rows.filter(is_transit)).height:
        days = days.select(*others, "key", transit_days="value").unique([*others, "key"], keep="first")
        bands = bands.join(days, [*others, "key"], "left", nulls_equal=True, maintain_order="left")
    written = " ".join(
        [cells.headers[int(weight)].replace("_", " "), *bands[weight].cast(pl.String).drop_nulls().unique()]
    )
    units = [unit for pattern, unit in _UNITS.items() if re.search(pattern, re.sub(r"(\d)", r"\1 ", written.lower()))]
    if len(units) == 1 and bands[weight].dtype == pl.String:  # a card in mixed units keeps them, and so is refused
        bands = bands.with_columns(pl.col(weight).str.replace(r"(?i)\s*[a-z]+\.?$", ""))
    bands = bands.with_columns(pl.col("value").fill_null(NO_SERVICE))
    return _as_cells(cells, bands, names | {weight: "max_weight_kg", "key": "zone", "value": "price"}), next(
        iter(units), None
    )


def unfold_zones(cells: Cells, taken: Mapping[str, str], given: Collection[str]) -> Cells:
    """A chart without a `zone` column has a column of zones for each carrier, each origin or each destination:
    whichever of the three is neither a column nor `given` in the settings.
    """
    absent = [name for name in _CHART_KEYS if name not in taken and name not in given]
    spare = {str(at): header for at, header in enumerate(cells.headers) if header and str(at) not in taken.values()}
    if "zone" in taken or len(absent) != 1 or not spare:
        return cells
    lines = _melt(cells, spare, list(taken.values())).drop_nulls("value")
    return _as_cells(cells, lines, {at: name for name, at in taken.items()} | {"key": absent[0], "value": "zone"})


def _melt(cells: Cells, columns: Mapping[str, str], kept: list[str]) -> pl.DataFrame:
    frame = cells.frame.with_columns(pl.col(*columns).cast(pl.String))
    melted = frame.unpivot(list(columns), index=[ROW, SURPLUS, *kept], variable_name="key")
    return melted.with_columns(pl.col("key").replace_strict(dict(columns))).sort(ROW, maintain_order=True)


def _as_cells(cells: Cells, frame: pl.DataFrame, names: Mapping[str, str]) -> Cells:
    """Columns that were the file's keep its headers, so that the mapping and the units still apply to them."""
    columns = [column for column in frame.columns if column not in (ROW, SURPLUS)]
    headers = [
        cells.headers[int(column)]
        if column.isdigit() and names[column] != "max_weight_kg"
        else names.get(column, column)
        for column in columns
    ]
    return replace(cells, headers=headers, frame=frame.rename({column: str(at) for at, column in enumerate(columns)}))
