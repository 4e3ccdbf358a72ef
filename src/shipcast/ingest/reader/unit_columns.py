"""Brings a measure that spans two columns into one cell: pounds and ounces, or a number and its unit."""

import re
from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from shipcast.ingest.reader.cells import Cells
from shipcast.ingest.reader.guess import words
from shipcast.tables.numbers import parse_numbers
from shipcast.tables.report import TableReport
from shipcast.tables.units import header_words, is_measure, with_metric_unit

_POUNDS, _OUNCES = r"\b(lbs?|pounds?)\b", r"\b(oz|ounces?)\b"
_UNIT_HEADERS = {"kg": r"(.* )?weight (units?|uom)", "cm": r"(.* )?(dimensions?|dims?|length|size) (units?|uom)"}


def join_ounces(cells: Cells, report: TableReport) -> Cells:
    """Adds a column of ounces to the whole pounds beside it. A column that only repeats the weight is dropped."""
    spelt = [" ".join(header_words(header)) for header in cells.headers]
    for at, header in enumerate(spelt):
        twins = [
            other
            for other, each in enumerate(spelt)
            if re.search(_POUNDS, header) and re.search(_OUNCES, each)
            if re.sub(_OUNCES, "", each) == re.sub(_POUNDS, "", header)
        ]
        if len(twins) != 1:
            continue
        texts = [cells.frame[str(each)].cast(pl.String) for each in (at, twins[0])]
        pounds, ounces = (
            parse_numbers(each, "point").fill_null(parse_numbers(each, "comma")).fill_null(0) for each in texts
        )
        if (ounces < 16).all() and (pounds % 1 == 0).all():
            both = (texts[0].fill_null("0") + " lb " + texts[1].fill_null("0") + " oz").alias(str(at))
            cells = replace(
                cells, frame=cells.frame.with_columns(both.set(texts[0].is_null() & texts[1].is_null(), None))
            )
            report.warnings.append(f"{cells.headers[at]!r} and {cells.headers[twins[0]]!r} are added up")
        elif ((ounces / 16 - pounds).abs() > 0.1).any():
            continue
        cells = replace(cells, headers=["" if each == twins[0] else name for each, name in enumerate(cells.headers)])
    return cells


def join_units(cells: Cells, positions: Mapping[str, str]) -> tuple[Cells, set[str]]:
    """Gives each measure whose header names no unit that of a column such as `Weight Unit`, and returns those too."""
    used = set()
    for name, at in positions.items():
        pattern = _UNIT_HEADERS.get(name.rpartition("_")[2]) if is_measure(name) else None
        if pattern is None or with_metric_unit(cells.headers[int(at)], name):
            continue
        found = [str(each) for each, header in enumerate(cells.headers) if re.fullmatch(pattern, words(header))]
        if len(found := [each for each in found if each not in positions.values()]) == 1:
            number, unit = pl.col(at).cast(pl.String), pl.col(found[0]).cast(pl.String)
            cell = pl.when(number.str.contains(r"\d$")).then(pl.coalesce(number + " " + unit, number)).otherwise(number)
            cells = replace(cells, frame=cells.frame.with_columns(cell.alias(at)))
            used.add(found[0])
    return cells, used
