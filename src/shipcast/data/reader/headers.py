"""Matches a file's headers to a table's columns."""

import difflib
import json
from collections.abc import Collection, Mapping, Sequence

from shipcast.data.reader.sources import plain_name
from shipcast.data.reader.units import is_measure, with_metric_unit
from shipcast.data.report import TableReport
from shipcast.data.schema import OWN_FEATURE, TABLES, Table
from shipcast.errors import ShipcastError
from shipcast.settings import Reading

# These only serve to suggest a mapping in messages. A column is never read under a synonym.
_SYNONYMS = {
    "order_id": "order number, order no, sales order, po number",
    "carrier": "carrier name, courier, shipper, ship via, shipment mode",
    "ordered_at": "order date, order time, placed, created at",
    "promised_date": "promise date, due date, scheduled delivery date, eta",
    "delivered_at": "delivery date, delivered date, actual delivery, pod date",
    "sku": "item, product, product id",
    "quantity": "qty, units",
    "location": "warehouse, site, store, facility",
    "destination_zip": "ship to zip, ship zip, zip, postcode",
    "ship_cost": "freight, shipping cost",
    "weight_kg": "weight",
    "safety_stock": "safety, reserved",
    "capacity": "daily capacity",
}


def match_headers(
    headers: Sequence[str], table: Table, settings: Reading, defaults: Collection[str], source: str
) -> dict[str, str]:
    """Maps each of the table's columns that the file has to its position among `headers`.

    The header that the settings map to a column is tried first, then the column's own name, and then, for a measure,
    that name with another unit.
    """
    mapping = settings.columns.get(table.name, {})
    known = TABLES[table.name].dtypes
    if unknown := sorted({*mapping, *defaults} - set(known)):
        raise ShipcastError(
            f"The settings for {table.name} name {', '.join(unknown)}, which that table does not have. "
            f"Write `column: your header`, with one of: {', '.join(known)}."
        )
    positions = {}
    plain = [plain_name(header) for header in headers]
    for column in table.columns:
        own_name = column.name.removeprefix(OWN_FEATURE)
        header = mapping.get(column.name, own_name)
        metric = [with_metric_unit(found, column.name) for found in headers] if is_measure(column.name) else plain
        for wanted, candidates in (
            (header, headers),
            (plain_name(header), plain),
            (plain_name(own_name), plain),
            (plain_name(own_name), metric),
        ):
            matches = [position for position, found in enumerate(candidates) if found == wanted and wanted]
            if len(matches) > 1:
                raise ShipcastError(f"{source} has the column {header!r} twice. Rename or remove one.")
            if matches:
                positions[column.name] = str(matches[0])
                break
    return positions


def note_missing(
    headers: Sequence[str],
    positions: Mapping[str, str],
    table: Table,
    settings: Reading,
    defaults: Collection[str],
    report: TableReport,
) -> None:
    """Records in `report` the needed columns that the file lacks, and suggests a similar header for each.

    The required columns are always needed. So are the mapped columns and features of the settings, except in tables of
    rows to route or forecast (`table.repeats`). If none is missing, unused headers may get a warning instead.
    """
    mapping = settings.columns.get(table.name, {})
    missing = {
        name: mapping.get(name, name.removeprefix(OWN_FEATURE))
        for name, required in ((column.name, column.required) for column in table.columns)
        if name not in positions and name not in defaults
        if required or (not table.repeats and (name in mapping or name.startswith(OWN_FEATURE)))
    }
    unused = [header for position, header in enumerate(headers) if header and str(position) not in positions.values()]
    absent = {name: missing.get(name, name) for name in table.dtypes if name not in positions and name not in defaults}
    guesses = _suggest_headers(absent, unused, missing)
    proposal = ", ".join(
        f"{name}: {json.dumps(guesses.get(name, 'YOUR HEADER'), ensure_ascii=False)}" for name in {**missing, **guesses}
    )
    if not missing:
        if unused and table.name == "surcharges":
            listed = ", ".join(repr(header[:40]) for header in unused[:10])
            report.assumptions.append(f"{report.source}: {listed} is not read, so it does not restrict any surcharge")
        if unused and absent and (guesses or not table.repeats):
            hint = "map any that shipcast should read"
            if guesses:
                hint = f"to use them, map them under `columns: {table.name}:`, perhaps as {{{proposal}}}"
            report.warnings.append(
                f"the columns {', '.join(repr(header[:40]) for header in unused[:40])} are not used; {hint}"
            )
        return
    report.missing_columns = list(missing)
    named = ", ".join(repr(name) if header == name else f"{header!r} ({name})" for name, header in missing.items())
    report.missing_message = (
        f"{report.source} has no column {named}. Its headers are: "
        f"{', '.join(repr(header[:40]) for header in headers[:40])}. "
        "Add the column, or map your header in shipcast.yaml. A guess, to be checked:"
        f"\n    columns:\n      {table.name}: {{{proposal}}}"
    )


def _suggest_headers(absent: Mapping[str, str], unused: Sequence[str], needed: Collection[str]) -> dict[str, str]:
    """Pairs absent columns with similar unused headers, taking the most similar pairs first.

    `absent` maps each column to the header that was looked for. A `needed` column accepts a weaker match.
    """

    def similarity(name: str, header: str) -> float:
        spellings = (absent[name], *_SYNONYMS.get(name, "").split(", "))
        return max(
            difflib.SequenceMatcher(None, plain_name(spelling), plain_name(header)).ratio() for spelling in spellings
        )

    guesses: dict[str, str] = {}
    pairs = [(similarity(name, header), name, header) for name in absent for header in unused]
    for score, name, header in sorted(pairs, reverse=True):
        if score >= (0.6 if name in needed else 0.72) and name not in guesses and header not in guesses.values():
            guesses[name] = header
    return guesses
