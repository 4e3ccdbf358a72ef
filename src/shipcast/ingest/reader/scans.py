"""Reads what a tracking status says of a parcel. Each pattern is for the whole `plain_name` of a status."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Literal

import polars as pl

from shipcast.ingest.reader.cells import Cells
from shipcast.ingest.reader.filters import IS_DELIVERY, matches
from shipcast.ingest.reader.guess import words
from shipcast.ingest.reader.sources import plain_name
from shipcast.settings import Filter
from shipcast.tables.faults import ENDINGS, FAULT
from shipcast.tables.packed import Packed
from shipcast.tables.report import TableReport

EVENT = "event kind"
"""The column with the Kind of each row's status, where that is known."""
STATUS = "event status"
"""The column with the status of each row of a feed, as it is written."""
Kind = Literal["returned", "lost", "label", "delivered", "scan"]

_PARCEL = "(the|your)?(package|shipment|parcel|item)?(has|is|was)?(been|being)?"
_SENDER = "(the)?(original)?(sender|shipper|seller|origin|merchant)"
_NETWORK = r"(the|a|your)?(local|destination)?(postoffice|usps|postalservice|carrier|courier|hub|depot|\w*partner)"
_KINDS: dict[Kind, str] = {
    "returned": rf"\w*(return(ed|ing)?|delivered|sent)(back)?to{_SENDER}\w*|{_PARCEL}return(ed|ing)|rto\w*|rts",
    "lost": rf"{_PARCEL}(declared|presumed|reported)?lost(package|parcel|shipment|intransit|ordamaged|bycarrier)?",
    "label": (
        r"\w*(label\w*(created|printed|purchased|generated)|createda\w*label|preshipment|pretransit|preadvice|manifest"
        r"|awaiting(item|pickup|collection|package)|pickup(scheduled|requested|pending)|readyfor(ups|shipment|dispatch)"
        r"|(info(rmation)?|data|notification)\w{0,12}(received|sent|transmitted|submitted)|announced|electronic)\w*"
        r"|label|created|pending|unknown|notfound|booked|registered|notyetinsystem"
        r"|(order|shipment)(created|placed|processed|confirmed|booked)"
    ),
    "delivered": rf"{_PARCEL}delivered(?!to{_NETWORK})\w*",
    "scan": (
        r"\w*(transit|outfordelivery|pickedup|accept(ed|ance)|inpossession|originscan|collected|arriv(ed|al)"
        r"|depart(ed|ure)|ontheway|onitsway|wehaveyourpackage|droppedoff)\w*|attemptfail|delayed|refused"
        r"|(un|not)delivered|(delivery)?(exception|failed|attempted)"
    ),
}
"""The first that fits holds."""
_STATUS_HEADER = re.compile(r"\b(status|event|activity|scan|checkpoint|tag|substatus|outcome|state)\b")
_OF_A_SALE = re.compile(r"\b(order|financial|payment|refund|item|line)\b")
"""Under such a header, a bare `Returned` is a customer's return, after a real delivery."""
_VALUES_SHOWN = 5


def kind_of(status: str) -> Kind | None:
    plain = plain_name(status)
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, plain)), None)


def read_statuses(cells: Cells, verdicts: Packed, used: Collection[str], own: Filter, report: TableReport) -> Packed:
    """Adds EVENT to the `verdicts` of a history's rows, and STATUS if they are a feed. `used` columns are no statuses.

    A parcel that was returned or lost is counted as that, even where a filter on its status would skip the row.
    """
    named = {at for header in own.delivered if (at := cells.position(header))}
    tests: dict[str, list[tuple[str, pl.Expr]]] = {kind: [] for kind in _KINDS}
    for at in _status_positions(cells, used, named):
        kinds = {value: kind_of(value) for value in cells.frame[at].cast(pl.String).drop_nulls().unique().sort()}
        if at not in named and _OF_A_SALE.search(words(cells.headers[int(at)])):
            kinds = {
                value: kind for value, kind in kinds.items() if kind in ENDINGS and plain_name(value) != "returned"
            }
        for kind in (kind for kind in _KINDS if not named or at in named or kind in ENDINGS):
            if values := [value for value in kinds if kinds[value] == kind]:
                tests[kind].append((at, pl.col(at).cast(pl.String).is_in(values)))
    given: dict[Kind, Mapping[str, tuple[str, ...]]] = {"returned": own.returned, "lost": own.lost, "label": own.label}
    for kind, by_header in given.items():
        tests[kind] += [
            (at, matches(at, values)) for header, values in by_header.items() if (at := cells.position(header))
        ]
    if not (named or any(tests[kind] for kind in ENDINGS)):
        return verdicts

    events = (pl.when(test).then(pl.lit(kind)) for kind in tests for _, test in tests[kind])
    filtered = {header: cells.position(header) for header in (*own.skip, *own.keep)}
    is_ending_filtered = (
        test & pl.col(FAULT).struct.field("column").is_in([header for header in filtered if filtered[header] == at])
        for kind in ENDINGS
        for at, test in tests[kind]
    )
    rows = cells.frame.updated(verdicts).with_columns(
        pl.coalesce(*events, pl.lit(None, pl.String)).alias(EVENT),
        pl.when(~pl.any_horizontal(False, *is_ending_filtered).fill_null(False)).then(FAULT).alias(FAULT),
    )
    if not named:
        return rows.only(*verdicts.columns, EVENT)
    rows = rows.with_columns(pl.col(min(named)).cast(pl.String).alias(STATUS))
    left_out = rows.filter(pl.col(FAULT).is_null(), ~pl.col(IS_DELIVERY), pl.col(EVENT) == "delivered")
    if left_out.height:
        listed = ", ".join(map(repr, left_out[STATUS].unique().sort().head(_VALUES_SHOWN)))
        report.warnings.append(f"{listed} looks final, but counts as in flight. Add it to the filter `delivered`")
    return rows.only(*verdicts.columns, EVENT, STATUS)


def _status_positions(cells: Cells, used: Collection[str], named: Collection[str]) -> Iterator[str]:
    for at, header in enumerate(cells.headers):
        is_status = _STATUS_HEADER.search(words(header)) and not re.search(r"\b(date|time|id|at)$", words(header))
        if str(at) in named or (is_status and str(at) not in used and cells.frame.schema[str(at)] == pl.String):
            yield str(at)
