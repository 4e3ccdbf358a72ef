"""Reads and cleans a retailer's tables."""

import hashlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

import polars as pl

from shipcast.calendars.holidays import incomplete_lists
from shipcast.enums import TableName
from shipcast.ingest.clean import Cleaned, clean
from shipcast.ingest.deliveries import gives_labels, join_deliveries
from shipcast.ingest.locate import with_home_country
from shipcast.ingest.overlap import stack, supersede
from shipcast.ingest.reader.cells import frame_cells
from shipcast.ingest.reader.filters import IS_DELIVERY, require_filtered_headers
from shipcast.ingest.reader.parse import Parsed, parse_cells, parse_table
from shipcast.ingest.reader.remote_files import Period
from shipcast.ingest.reader.sources import Source
from shipcast.ingest.reader.table_files import find_files, find_table, with_carrier_from_name
from shipcast.ingest.tracking_feeds import collapse_events, warn_of_events
from shipcast.ingest.tracking_numbers import TRACKING, with_tracking_keys
from shipcast.settings import Reading
from shipcast.tables.currencies import require_one_currency
from shipcast.tables.faults import NEVER_SHIPS, remedy, with_fault
from shipcast.tables.ids import KnownIds, building_on, match_ids
from shipcast.tables.kits import as_components, parts_by_kit
from shipcast.tables.packed import Packed
from shipcast.tables.schema import DELIVERIES, FILE, ROW, SHIPMENTS, TABLES, Table
from shipcast.tables.with_history import WithHistory, history_of

Tables = Mapping[TableName, pl.DataFrame]

LONG_HISTORY_BYTES = 2**24
"""A history whose files are this large is kept compressed. On a shorter one that would only cost time."""

_READING_ORDER: tuple[TableName, ...] = (
    *("locations", "products", "kits", "carriers", "inventory", "rates", "zones", "surcharges"),
    *("shipments", "orders", "events"),
)
"""A table that lists ids comes before those that name them."""
_GOODS: tuple[TableName, ...] = ("products", "kits")


@dataclass(frozen=True)
class Dataset:
    """A retailer's cleaned tables, including the rows that were not kept.

    `unread` says what else its folder holds, and `of_settings` what may be wrong with the settings that it was read by.
    `saved` has the time at which each table's files had last been saved before they were read, in seconds since 1970.
    """

    cleaned: Mapping[TableName, Cleaned]
    unread: Sequence[str] = ()
    ids: KnownIds = field(default_factory=dict)
    of_settings: Sequence[str] = ()
    saved: Mapping[TableName, Mapping[str, float]] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        """Those that concern no one table."""
        return [*self.unread, *self.of_settings]

    @property
    def tables(self) -> dict[TableName, pl.DataFrame]:
        """The usable rows of each table. Those of `deliveries` are part of `shipments`."""
        return {name: table.kept for name, table in self.cleaned.items() if name != "deliveries"}

    @property
    def packed_tables(self) -> Tables:
        """As `tables`, but the history stays packed."""
        others: Tables = {
            name: table.kept for name, table in self.cleaned.items() if name not in ("shipments", "deliveries")
        }
        return WithHistory(others, self.cleaned["shipments"].usable) if "shipments" in self.cleaned else others

    @property
    def set_aside(self) -> pl.DataFrame:
        """The rows of all tables that are not kept: table, row, reason, column, value, file and remedy."""
        rows = pl.concat(
            (
                table.set_aside.select(pl.lit(name).alias("table"), pl.all(), source=pl.lit(table.report.source))
                for name, table in self.cleaned.items()
            ),
            how="diagonal",
        )
        remedies = {reason: remedy(reason) for reason in rows["reason"].unique()}
        return rows.select(
            pl.exclude(FILE, "source"),
            pl.coalesce(*{FILE} & {*rows.columns}, "source").alias(FILE),
            remedy=pl.col("reason").replace(remedies),
        )


def is_listed(column: str, target: pl.DataFrame) -> pl.Expr:
    """Whether each value of `column` appears in the column of the same name in `target`."""
    return pl.col(column).is_in(target[column].implode())


def read_frame(frame: pl.DataFrame, table: Table, settings: Reading, ids: KnownIds | None = None) -> Cleaned:
    """Parses and cleans rows that a program passes in, as if from a file. The decimal mark is always a point."""
    settings = settings.model_copy(update={"decimal": "point"})
    table = table.with_features(settings.features)
    parsed = parse_cells(frame_cells(frame), "The input", table, settings)
    return clean(_resolved(parsed, table, building_on(ids)), table, settings).with_all_columns()


def read_file(path: Path, table: Table, settings: Reading, ids: KnownIds | None = None) -> Cleaned:
    """Reads one table from a file, a workbook or a folder. A missing column that is needed raises an error."""
    return read_sources(find_table(path, table.name, settings), table, settings, ids)


def read_sources(sources: Sequence[Source], table: Table, settings: Reading, ids: KnownIds | None = None) -> Cleaned:
    """As `read_file`, for files that have been found."""
    table = table.with_features(settings.features)
    parsed = _parse(sources, table, settings, building_on(ids))
    require_one_currency([parsed.report.currencies], settings.currency)
    return clean(parsed, table, settings).with_all_columns()


def read_dataset(
    data: Path,
    settings: Reading,
    as_of: date | None = None,
    only: Iterable[TableName] = TABLES,
    earlier: Dataset | None = None,
) -> Dataset:
    """Reads the tables named in `only`, and skips those that `data` does not have. They are added to `earlier`.

    `shipments` is never read without `products` and `kits`, which say what its lines ship as.
    """
    found, wanted = find_files(data, settings, period=Period(as_of)), set(only)
    cleaned, ids = (dict(earlier.cleaned), earlier.ids) if earlier else ({}, {})
    saved = dict(earlier.saved if earlier else {})
    for name in wanted.intersection(found.tables):
        saved[name] = {str(source): source.path.stat().st_mtime for source in found.tables[name]}
    if "shipments" in wanted:
        wanted.update(name for name in _GOODS if name not in cleaned)
    for name in (name for name in _READING_ORDER if name in wanted and name in found.tables):
        settings = with_home_country(settings, cleaned["locations"].kept if "locations" in cleaned else None)
        table, sources = TABLES[name].with_features(settings.features), found.tables[name]
        if name in ("rates", "zones", "surcharges"):
            listed = cleaned["carriers"].kept.select("carrier", "service_level").rows() if "carriers" in cleaned else []
            sources = [with_carrier_from_name(source, name, listed) for source in sources]
        if name == "shipments":
            kits = parts_by_kit(cleaned["kits"].kept) if "kits" in cleaned else {}
            cleaned |= _read_history(found.tables, _never_shipped(cleaned) - set(kits), settings, as_of, ids)
            cleaned[name] = replace(cleaned[name], rows=as_components(cleaned[name].rows, kits))
        else:
            cleaned[name] = clean(_parse(sources, table, settings, ids), table, settings, as_of)
    require_one_currency((table.report.currencies for table in cleaned.values()), settings.currency)
    in_order = {name: cleaned[name] for name in TABLES if name in cleaned}
    return Dataset(in_order, found.unread, ids, incomplete_lists(settings.holidays), saved)


def _never_shipped(cleaned: Mapping[TableName, Cleaned]) -> set[str]:
    return set(cleaned["products"].kept.filter(~pl.col("ships"))["sku"]) if "products" in cleaned else set()


def _read_history(
    sources: Mapping[TableName, Sequence[Source]],
    never_shipped: Collection[str],
    settings: Reading,
    as_of: date | None,
    ids: KnownIds,
) -> dict[TableName, Cleaned]:
    """Reads `shipments`, and joins `deliveries` to it if there are any."""
    table = SHIPMENTS.with_features(settings.features)
    deliveries = _stacked(sources["deliveries"], DELIVERIES, settings) if "deliveries" in sources else None
    joined = {*deliveries.columns, "delivered_at"} - {"order_id"} if deliveries else set()
    shipments = _stacked(sources["shipments"], table, settings, joined)
    if deliveries:
        lines, parcels = with_tracking_keys([shipments.frame, deliveries.frame])
        shipments, deliveries = (
            replace(shipments, frame=lines),
            _resolved(replace(deliveries, frame=parcels), DELIVERIES, ids),
        )
    shipments = _resolved(shipments, table, ids)
    if never_shipped:
        never_ships = pl.col("sku").is_in(list(never_shipped))
        shipments = replace(shipments, frame=with_fault(shipments.frame, never_ships, NEVER_SHIPS, "sku"))
    if deliveries is None:
        return {"shipments": clean(shipments, table, settings, as_of)}
    if gives_labels(shipments, deliveries):
        settings = settings.model_copy(update={"shipment_amounts": "label"})
    if not (shipments.report.missing_columns or deliveries.report.missing_columns):
        shipments, deliveries = join_deliveries(shipments, deliveries, settings.shipment_amounts == "label")
    return {
        "shipments": clean(shipments, table, settings, as_of),
        "deliveries": clean(deliveries, DELIVERIES, settings),
    }


def _parse(sources: Sequence[Source], table: Table, settings: Reading, ids: KnownIds) -> Parsed:
    return _resolved(_stacked(sources, table, settings), table, ids)


def _stacked(sources: Sequence[Source], table: Table, settings: Reading, joined: Collection[str] = ()) -> Parsed:
    """The rows of all `sources`. `joined` are the columns that another table supplies."""
    is_long = table.is_history and sum(source.path.stat().st_size for source in sources) >= LONG_HISTORY_BYTES
    parts = [parse_table(source, table, settings, joined, compresses=is_long) for source in sources]
    require_filtered_headers([part.report for part in parts])
    return stack(parts, sources, table)


def _resolved(parsed: Parsed, table: Table, ids: KnownIds) -> Parsed:
    """With its ids matched, and with one row left of those that describe the same thing."""
    report = parsed.report
    frame = match_ids(parsed.frame, table, ids, report)
    if table.is_history and TRACKING not in frame.columns:
        (frame,) = with_tracking_keys([frame])
    if IS_DELIVERY in frame.columns:  # Events add up over the files.
        return replace(parsed, frame=collapse_events(frame, table, report))
    frame = supersede(frame, table, report)
    if table.is_history:
        warn_of_events(frame, table, report)
    return replace(parsed, frame=frame)


def digest(tables: Tables) -> str:
    """Returns the SHA-256 of the tables' content, which does not depend on the format they were read from."""
    content = hashlib.sha256()
    for name in sorted(tables):
        content.update(name.encode())
        rows = history_of(tables) if name == "shipments" else Packed.over(tables[name])
        for part in rows.drop(ROW, FILE).batches(200_000) if rows.height else ():
            content.update(part.write_csv().encode())
    return content.hexdigest()
