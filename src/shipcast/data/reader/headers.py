"""Matches a file's headers to a table's columns."""

import difflib
import json
from collections.abc import Collection, Mapping, Sequence

from shipcast.data.reader.sources import plain_name
from shipcast.data.reader.units import is_measure, with_our_unit
from shipcast.data.report import TableReport
from shipcast.data.schema import OWN_FEATURE, TABLES, Table
from shipcast.errors import ShipcastError
from shipcast.settings import Reading

# Only for guesses in messages: no column is read under one of these names.
_ALSO_CALLED = {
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


def match_headers(headers: Sequence[str], table: Table, settings: Reading, source: str) -> dict[str, str]:
    """The position of each column that the file has: under its mapped header, else under our name for it."""
    mapping, known = settings.columns.get(table.name, {}), TABLES[table.name].dtypes
    if unknown := sorted({*mapping, *settings.defaults.get(table.name, {})} - set(known)):
        raise ShipcastError(
            f"The settings for {table.name} name {', '.join(unknown)}, which that table does not have. "
            f"Write `our column: your header`, with one of: {', '.join(known)}."
        )
    positions, plain = {}, [plain_name(header) for header in headers]
    for column in table.columns:
        own = column.name.removeprefix(OWN_FEATURE)
        header = mapping.get(column.name, own)
        in_our_unit = [with_our_unit(found, column.name) for found in headers] if is_measure(column.name) else plain
        for wanted, among in (
            (header, headers),
            (plain_name(header), plain),
            (plain_name(own), plain),
            (plain_name(own), in_our_unit),
        ):
            matches = [at for at, found in enumerate(among) if found == wanted and wanted]
            if len(matches) > 1:
                raise ShipcastError(f"{source} has the column {header!r} twice. Rename or remove one.")
            if matches:
                positions[column.name] = str(matches[0])
                break
    return positions


def note_missing(
    headers: Sequence[str], positions: Mapping[str, str], table: Table, settings: Reading, report: TableReport
) -> None:
    """Puts into `report` the columns that the file should have, each with the nearest header that it does have.

    Besides the required ones, those are the columns that the settings name, unless the file holds rows to answer.
    """
    mapping, defaults = settings.columns.get(table.name, {}), settings.defaults.get(table.name, {})
    wanted = {
        name: mapping.get(name, name.removeprefix(OWN_FEATURE))
        for name, required in ((column.name, column.required) for column in table.columns)
        if name not in positions and name not in defaults
        if required or (not table.repeats and (name in mapping or name.startswith(OWN_FEATURE)))
    }
    spare = [header for at, header in enumerate(headers) if header and str(at) not in positions.values()]
    absent = {name: wanted.get(name, name) for name in table.dtypes if name not in positions and name not in defaults}
    guesses = _guess(absent, spare, wanted)
    proposal = ", ".join(
        f"{name}: {json.dumps(guesses.get(name, 'YOUR HEADER'), ensure_ascii=False)}" for name in {**wanted, **guesses}
    )
    if not wanted:
        if spare and absent and (guesses or not table.repeats):
            hint = (
                f"if they are ours, map them under `columns: {table.name}:`, perhaps as {{{proposal}}}"
                if guesses
                else "map any that is ours"
            )
            report.warnings.append(
                f"the columns {', '.join(repr(header[:40]) for header in spare[:40])} are not used; {hint}"
            )
        return
    report.missing_columns = list(wanted)
    named = ", ".join(repr(name) if header == name else f"{header!r} ({name})" for name, header in wanted.items())
    report.missing_message = (
        f"{report.source} has no column {named}. Its headers are: "
        f"{', '.join(repr(header[:40]) for header in headers[:40])}. "
        "Add the column, or map your header in shipcast.yaml. A guess, to be checked:"
        f"\n    columns:\n      {table.name}: {{{proposal}}}"
    )


def _guess(absent: Mapping[str, str], spare: Sequence[str], needed: Collection[str]) -> dict[str, str]:
    """A header for each absent column that has a likely one, the surest pairs first."""

    def likeness(name: str, header: str) -> float:
        spellings = (absent[name], *_ALSO_CALLED.get(name, "").split(", "))
        return max(difflib.SequenceMatcher(None, plain_name(each), plain_name(header)).ratio() for each in spellings)

    guesses: dict[str, str] = {}
    for score, name, header in sorted(((likeness(n, h), n, h) for n in absent for h in spare), reverse=True):
        if score >= (0.6 if name in needed else 0.72) and name not in guesses and header not in guesses.values():
            guesses[name] = header
    return guesses
