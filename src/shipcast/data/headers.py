"""Matches a file's headers to a table's columns."""

import difflib
import json
from collections.abc import Mapping, Sequence

from shipcast.data.report import TableReport
from shipcast.data.schema import OWN_FEATURE, TABLES, Table
from shipcast.data.sources import plain_name
from shipcast.errors import ShipcastError
from shipcast.settings import Reading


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
        for wanted, among in ((header, headers), (plain_name(header), plain), (plain_name(own), plain)):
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
    if not wanted:
        return
    spare = {plain_name(header): header for at, header in enumerate(headers) if str(at) not in positions.values()}
    guesses = []
    for name, header in wanted.items():
        nearest = difflib.get_close_matches(plain_name(header), spare, n=1, cutoff=0.45)
        guesses.append(f"{name}: {json.dumps(spare.pop(nearest[0]) if nearest else 'YOUR HEADER', ensure_ascii=False)}")
    report.missing_columns = list(wanted)
    report.missing_message = (
        f"{report.source} has no column {', '.join(map(repr, wanted.values()))}. "
        f"Its headers are: {', '.join(repr(header[:40]) for header in headers[:40])}. "
        f"Add the column, or map your header in shipcast.yaml:\n    columns:\n      {table.name}: "
        f"{{{', '.join(guesses)}}}"
    )
