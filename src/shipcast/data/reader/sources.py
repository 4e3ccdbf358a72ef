"""Finds the tables in the DATA argument, which is a folder, a workbook or a single file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import fastexcel

from shipcast.data.schema import TABLES
from shipcast.enums import TableName
from shipcast.errors import ShipcastError

SUFFIXES = (".csv", ".tsv", ".csv.gz", ".parquet", ".xlsx")


@dataclass(frozen=True)
class Source:
    """A file, or one sheet of a workbook. If `sheet` is None, a workbook's first sheet is read.

    `defaults` give columns that it lacks, `guesses` do so where no header or setting names the carrier, and
    `remarks` are warnings about how it was found.
    """

    path: Path
    sheet: str | None = None
    defaults: Mapping[str, object] = field(default_factory=dict)
    guesses: Mapping[str, str] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()

    def __str__(self) -> str:
        return self.path.name if self.sheet is None else f"{self.path.name}, sheet {self.sheet}"

    @property
    def is_workbook(self) -> bool:
        return self.path.suffix.lower() == ".xlsx"


def plain_name(header: str) -> str:
    """Normalises a header or table name for comparison, by removing case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", header.casefold())


def find_tables(data: Path, lone: TableName = "shipments") -> dict[TableName, Source]:
    """Returns the source of each table at `data`.

    A single file is taken to be the table `lone`, unless it is a workbook with sheets named after tables.
    """
    if not data.exists():
        raise ShipcastError(f"{data} does not exist. Give a folder of tables, a workbook or a file of {lone}.")
    if data.is_dir():
        return _find_in_folder(data)
    sheets = open_workbook(data).sheet_names if Source(data).is_workbook else []
    named = {name: Source(data, sheet) for sheet in sheets for name in TABLES if plain_name(sheet) == name}
    return named or {lone: Source(data)}


def find_table(data: Path, name: TableName) -> Source:
    """Returns the source of the table `name` at `data`, or raises an error if there is none."""
    source = find_tables(data, name).get(name)
    if source is None:
        others = (
            sorted(file.name for file in data.iterdir() if file.name.lower().endswith(SUFFIXES))
            if data.is_dir()
            else []
        )
        raise ShipcastError(
            f"{data} has no {name} table{', only ' + ', '.join(others[:10]) if others else ''}. "
            f"Name the sheet or the file {name} ({', '.join(SUFFIXES)}), or give that file's own path."
        )
    return source


def open_workbook(path: Path) -> fastexcel.ExcelReader:
    try:
        return fastexcel.read_excel(path)
    except fastexcel.FastExcelError as error:
        raise ShipcastError(f"{path} is not a readable workbook. Save it again as .xlsx or as CSV.") from error


def _find_in_folder(folder: Path) -> dict[TableName, Source]:
    found = {}
    files = sorted(folder.iterdir())
    for name in TABLES:
        matches = [file for file in files if file.name.lower() in {name + suffix for suffix in SUFFIXES}]
        if len(matches) > 1:
            names = " and ".join(file.name for file in matches)
            raise ShipcastError(f"{folder} holds the {name} table twice: {names}. Move one away.")
        if matches:
            found[name] = Source(matches[0])
    return found
