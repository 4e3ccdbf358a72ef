"""Arranges a file's cells as a table: finds its columns, reshapes grids and known layouts, and marks skipped rows."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import polars as pl

from shipcast.ingest.reader.cells import Cells
from shipcast.ingest.reader.filters import apply_filters
from shipcast.ingest.reader.grids import unfold_zones
from shipcast.ingest.reader.headers import match_headers, note_missing, note_unused, unused_positions
from shipcast.ingest.reader.known_layouts import recognise
from shipcast.ingest.reader.layouts import Layout, inherit, lacking_rows, override, unfold_locations
from shipcast.ingest.reader.rate_grids import unfold_rates
from shipcast.ingest.reader.scans import EVENT, read_statuses
from shipcast.ingest.reader.sources import plain_name
from shipcast.ingest.reader.statuses import describe_suggestion, suggest_filter
from shipcast.ingest.reader.stock import lot_positions, with_lots
from shipcast.ingest.reader.term_rules import match_rules, takes_terms
from shipcast.ingest.reader.totals import totals_row
from shipcast.ingest.reader.unit_columns import join_ounces, join_units
from shipcast.settings import Filter, Reading
from shipcast.tables.faults import ENDINGS, FAULT, with_fault
from shipcast.tables.packed import Packed
from shipcast.tables.remarks import Routine
from shipcast.tables.report import TableReport
from shipcast.tables.schema import ROW, Table


class Arranged(NamedTuple):
    cells: Cells
    positions: dict[str, str]  # of each column that was found
    verdicts: Packed  # as `apply_filters` returns them, with any RULE


def arrange(cells: Cells, table: Table, settings: Reading, joined: Collection[str], report: TableReport) -> Arranged:
    """Records in `report` the columns that are missing or unused. `joined` are those that another table supplies."""
    mapping, defaults = settings.columns.get(table.name, {}), settings.defaults.get(table.name, {})
    is_forecast = table.name == "shipments" and table.repeats  # Every row to forecast gets an answer.
    own_filter = Filter() if is_forecast else settings.filters.get(table.name, Filter())
    recognised = recognise(set(map(plain_name, cells.headers)), table.name) if settings.layouts else None
    layout = recognised or Layout("", table.name, (), {})
    if recognised:
        report.layout, report.promises_end_a_day = layout.name, layout.promises_end_a_day
        report.warnings.append(Routine(". ".join(filter(None, (f"read as {layout.name}", layout.remark)))))
    if layout.inheritance:
        cells = inherit(cells, layout.inheritance, _order_headers(own_filter) if table.has_orders else ())

    cells = join_ounces(cells, report)
    positions = match_headers(cells.headers, table, layout.mapping(cells) | mapping, defaults, report.source)
    verdicts, used = apply_filters(cells, positions, table, own_filter, {} if is_forecast else layout.skip, report)
    if table.is_history:
        verdicts = read_statuses(cells, verdicts, positions.values(), own_filter, report)
    if settings.terms and takes_terms(table):
        rules, ruling = match_rules(cells, positions, table, settings, report)
        verdicts, used = verdicts.with_columns(rules), used | ruling
    if (total := totals_row(cells)) is not None:
        verdicts = with_fault(verdicts, pl.col(ROW) == total, "totals", ROW)
    if layout.optional:
        is_lacking = pl.col(ROW).is_in(lacking_rows(cells, positions, layout, table).implode())
        verdicts = with_fault(verdicts, is_lacking, "not_an_item", ROW)
    used |= {at for rule in layout.overrides if (at := cells.position(rule.header))}
    cells, positions = override(cells, positions, layout.overrides)
    cells, unit_positions = join_units(cells, positions)
    used |= unit_positions
    if table.name == "inventory" and not layout.fixed_headers:
        used |= set(lots := lot_positions(cells, {*used, *positions.values()}))
        cells, positions = with_lots(cells, positions, lots)
    has_ended = verdicts[EVENT].is_in(ENDINGS).fill_null(False) if EVENT in verdicts.columns else False
    counting = replace(cells, frame=cells.frame.filter(verdicts[FAULT].is_null(), ~pl.lit(has_ended)))
    settled = {*positions.values(), *filter(None, map(cells.position, (*own_filter.keep, *own_filter.delivered)))}
    if not (recognised or is_forecast) and (found := suggest_filter(counting, positions, settled, table)):
        warn = report.warnings.append if table.is_history else partial(report.assume, "filter_doubt")
        warn(describe_suggestion(found, table))

    headers = cells.headers
    if layout.fixed_headers:
        cells, positions = unfold_locations(cells, positions, layout.fixed_headers)
    elif table.name == "rates":
        cells, positions = unfold_rates(cells, positions, report)
    elif table.name == "zones":
        cells, positions = unfold_zones(cells, positions, defaults)
    present = {*positions, *defaults, *joined}
    present |= _implied(present, table, settings)
    unused = unused_positions(cells, {*positions.values(), *(used if cells.headers == headers else ())})
    note_missing(headers, cells, table, mapping, present, unused, report)
    if not report.missing_columns:
        note_unused(cells, table, mapping, present, unused, report)
    return Arranged(cells, positions, verdicts)


def _order_headers(own_filter: Filter) -> list[str]:
    """The headers in a filter that describe a whole order, and so stand on its first line alone."""
    return [
        header for header in {**own_filter.keep, **own_filter.skip} if not plain_name(header).startswith("lineitem")
    ]


def _implied(present: Collection[str], table: Table, settings: Reading) -> set[str]:
    """The required columns that a file can do without, given the others and the settings."""
    if table.has_orders:
        return {"promised_date"} if settings.promise.has_rule else set()
    if table.name == "zones" and "destination_country" in present:
        return {"origin_zip3", "destination_zip3"}
    return {"max_weight_kg"} if table.name == "rates" and "min_weight_kg" in present else set()
