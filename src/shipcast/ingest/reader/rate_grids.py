"""Reshapes a rate card from the grid that carriers publish, of weight by zone, to one row for each band."""

import re
from dataclasses import replace

import polars as pl

from shipcast.ingest.reader.cells import Cells
from shipcast.ingest.reader.grids import Unfolded, as_cells, unpivot
from shipcast.tables import zone_names
from shipcast.tables.packed import Packed
from shipcast.tables.report import TableReport
from shipcast.tables.schema import NO_SERVICE

GRID_HEADERS = {"zones", *(f"zone{number}" for number in range(1, 10))}
ROLE = "role"
"""What a row of a grid is: a BAND, a price for each further STEP, a price PER_WEIGHT, or the MINIMUM of that."""
BAND, STEP, PER_WEIGHT, MINIMUM = "band", "step", "per weight", "minimum"

_WEIGHT = re.compile(r"(?i)weight|\b(wt|lbs?|pounds?|oz|ounces?|kgs?|g|grams?)\b")
_LOWER_LIMIT = re.compile(r"(?i)\b(from|min(imum)?|and (above|over|up)|at least)\b")
_SIZE = r"(?i)(?:([\d.,]+)\s*|\b)(lbs?|pounds?|oz|ounces?|kgs?|kilo(?:gram)?s?|g|grams?)\b"
_ROLES = {
    "transit": r"transit|days",
    "packaging": r"\b(letter|envelope|pak|box|tube|flat.rate|oversized?)\b",
    STEP: r"\b(add'?l|add(itional)?|further|extra|subsequent)\b|^\+",
    PER_WEIGHT: r"\bper\b",
    MINIMUM: r"\bmin(imum)?\b",
}


def unfold_rates(cells: Cells, taken: dict[str, str], report: TableReport) -> Unfolded:
    """`taken` maps the columns matched so far to their positions. A table that is no such grid is returned unchanged.

    Besides the bands, a row may give transit days, prices past the last band, or the header again.
    """
    free = {str(at): header for at, header in enumerate(cells.headers) if str(at) not in taken.values()}
    zones = {position: zone for position, header in free.items() if (zone := zone_names.in_header(header))}
    # UPS heads the column of weights with the word `Zones`.
    zones = {position: zone for position, zone in zones.items() if zone.lower() != "s"}
    weight = (
        taken.get("max_weight_kg")
        or taken.get("min_weight_kg")
        or next((at for at, header in free.items() if at not in zones and _WEIGHT.search(header)), None)
        or next((at for at, header in free.items() if header.lower() == "zones"), taken.get("zone"))
    )
    if "price" in taken or not zones or weight is None:
        return cells, taken

    cells, zones = _stack_blocks(cells, weight, zones)
    keys = [at for name, at in taken.items() if at != weight and name not in ("transit_days", "zone")]
    # Rows with nothing under any zone are titles and footnotes.
    frame = cells.frame.unpack().filter(pl.any_horizontal(pl.col(*zones).is_not_null())).cast({weight: pl.String})
    is_header = pl.col(weight).str.to_lowercase().eq_missing(cells.headers[int(weight)].lower())
    is_title = pl.col(weight).is_null() & ~pl.any_horizontal(
        pl.col(*zones).cast(pl.String).str.contains(r"^\W*[\d.,]+$")
    )
    label = pl.col(weight).str.to_lowercase()
    roles = [pl.when(label.str.contains(pattern)).then(pl.lit(role)) for role, pattern in _ROLES.items()]
    frame = frame.filter(~is_title).with_columns(pl.coalesce(*roles, pl.lit(BAND)).alias(ROLE), is_header=is_header)
    report.warn("prices for a carrier's own packaging are not used", frame.filter(role="packaging"), weight)

    carried = [weight, ROLE, "is_header", *keys, *filter(None, [taken.get("transit_days")])]
    rows = unpivot(replace(cells, frame=Packed.over(frame)), {position: position for position in zones}, carried)
    # A header that repeats further down may name other zones.
    heading = pl.when("is_header").then(pl.col("value").fill_null("")).forward_fill().over("key")
    rows = rows.with_columns(key=heading.fill_null(pl.col("key").replace_strict(zones)))
    rows = rows.filter(~pl.col("is_header"), pl.col("key") != "").drop("is_header")
    bands = rows.filter(~pl.col(ROLE).is_in(["transit", "packaging"]))
    if "transit_days" not in taken and (days := rows.filter(role="transit")).height:
        days = days.select(*keys, "key", transit_days="value").unique([*keys, "key"], keep="first")
        bands = bands.join(days, [*keys, "key"], "left", nulls_equal=True, maintain_order="left")
    bands = bands.with_columns(_weight_cell(weight), pl.col("value").fill_null(NO_SERVICE))
    is_lower = weight == taken.get("min_weight_kg") or (
        "max_weight_kg" not in taken and _LOWER_LIMIT.search(cells.headers[int(weight)])
    )
    names = {at: name for name, at in taken.items() if at in rows.columns}
    names |= {weight: "min_weight_kg" if is_lower else "max_weight_kg", "key": "zone", "value": "price"}
    return as_cells(cells, bands, names)


def _stack_blocks(cells: Cells, weight: str, zones: dict[str, str]) -> tuple[Cells, dict[str, str]]:
    """Where blocks with the same headers stand side by side, as on a printed page, puts them below the first."""
    headers, start = cells.headers, int(weight)
    later = [at for at in range(start + 1, len(headers)) if headers[at] == headers[start]]
    own = {at: zone for at, zone in zones.items() if not later or int(at) < later[0]}
    blocks = [cells.frame.unpack()]
    for first in later:
        moved = {at: str(int(at) + first - start) for at in (weight, *own)}
        if any(zones.get(theirs) != own.get(ours) for ours, theirs in moved.items()):
            return cells, zones
        blocks.append(blocks[0].with_columns(pl.col(theirs).alias(ours) for ours, theirs in moved.items()))
    return replace(cells, frame=Packed.over(pl.concat(blocks, how="vertical_relaxed"))), own


def _weight_cell(position: str) -> pl.Expr:
    """A band's upper limit, which is the end of a range such as `1-2 lb`, or else the size of the step."""
    cell = pl.col(position)
    amount, unit = (cell.str.extract(_SIZE, group) for group in (1, 2))
    step = pl.format("{} {}", amount.fill_null("1"), unit)
    limit = cell.str.replace(r"(?i)^(?:up\s*to|first|not over|<=?|≤|[\d.,]+\s*\pL*\s*(?:\p{Pd}|to))\s*(\d)", "$1")
    return (
        pl.when(pl.col(ROLE) == BAND)
        .then(limit)
        .when(pl.col(ROLE) == MINIMUM)
        .then(pl.lit("1"))
        .otherwise(step.fill_null(cell))
        .alias(position)
    )
