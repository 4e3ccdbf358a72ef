"""Makes one table of several files. Where they overlap, the newer file's rows supersede the older one's."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import datetime

import polars as pl

from shipcast.ingest.reader.parse import Parsed
from shipcast.ingest.reader.sources import Source
from shipcast.ingest.tracking_numbers import TRACKING
from shipcast.tables.faults import FAULT, with_fault
from shipcast.tables.packed import Packed
from shipcast.tables.remarks import Routine
from shipcast.tables.report import SAMPLE_ROWS, TableReport
from shipcast.tables.schema import FILE, SCANS, Table

_AGE = "newness"
_SAME_IF = {
    "ordered_at": pl.col("ordered_at").dt.date(),
    "available_on": pl.col("available_on").is_null(),
    "tracking_number": pl.col(TRACKING),
}
"""The columns of an identity in which two rows need agree only so far. A newer file may move an inbound date."""
_DATE_IN_NAME = re.compile(r"(?<!\d)(20\d\d)\D?(0[1-9]|1[0-2])(?:\D?(0[1-9]|[12]\d|3[01]))?")


def stack(parts: Sequence[Parsed], sources: Sequence[Source], table: Table) -> Parsed:
    """The rows of all `parts`, each with its FILE, and with the newness of that file."""
    if len(parts) == 1:
        return parts[0]
    order = sorted(range(len(parts)), key=lambda at: _newness(parts[at], sources[at], table))
    frames = [
        part.frame.with_columns(pl.lit(part.report.source).alias(FILE), pl.lit(order.index(at)).alias(_AGE))
        for at, part in enumerate(parts)
    ]
    report = TableReport.of_parts([part.report for part in parts])
    columns = frozenset[str]().union(*(part.columns for part in parts))
    return Parsed(Packed.concat(frames), report, columns)


def _newness(part: Parsed, source: Source, table: Table) -> tuple[datetime, str, int]:
    """The latest time that a file records, then the date in its name, and then the time that it was saved."""
    times = [pl.col(name) for name in ("ordered_at", *SCANS) if name in table.dtypes]
    saved = source.path.stat().st_mtime_ns
    latest = None
    if times:  # A time that is still to come is a typing error.
        latest = part.frame.select(
            pl.max_horizontal(each.filter(each <= datetime.now()).max() for each in times)
        ).item()
    named = _DATE_IN_NAME.search(str(source))
    day = "".join(named.groups("99")) if named else f"{datetime.fromtimestamp(saved / 1e9):%Y%m%d}"
    return latest or datetime.min, day, saved


def supersede(frame: Packed, table: Table, report: TableReport) -> Packed:
    """Skips each row that a newer file has too, even if that file's row is itself skipped, as a cancelled order is.

    An order is replaced whole, because a line may have been removed from it.
    """
    if _AGE not in frame.columns:
        return frame
    names = table.identity or table.key
    identity = [_SAME_IF.get(name, pl.col(name)) for name in names]
    is_older = pl.col(_AGE) < pl.col(_AGE).max().over(identity)
    if "tracking_number" in names:  # The older file may be from before the label was made.
        is_older |= pl.col("tracking_number").is_null() & (pl.col(_AGE) < pl.col(_AGE).max().over(identity[:-1]))
    is_identified = pl.any_horizontal(
        pl.col(name).is_not_null() for name in {names[0], *{"tracking_number"}.intersection(names)}
    )
    frame = frame.with_columns(is_older=is_older & is_identified)
    if table.name == "orders":
        frame = frame.with_columns(pl.col("is_older").any().over("order_id", _AGE))
    if counts := Counter(frame.filter("is_older", pl.col(FAULT).is_null())[FILE]):
        listed = ", ".join(f"{count:,} of {file}" for file, count in counts.most_common(SAMPLE_ROWS))
        files = frame.select(FILE, _AGE).unique(FILE).sort(_AGE)[FILE].tail(SAMPLE_ROWS)
        # Without times in its rows, a file's newness is less sure, so every plan repeats it.
        text = f"a newer file supersedes rows, such as {listed}. From old to new, the last files are {', '.join(files)}"
        if table.is_history or table.has_orders:
            report.warnings.append(Routine(text))
        else:
            report.assume("superseded", text)
    return with_fault(frame, pl.col("is_older"), "superseded", names[0]).drop("is_older")
