"""A file, or a sheet of a workbook, that holds rows of a table."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

Format = Literal["text", "parquet", "workbook", "json_lines"]
_USUAL: dict[str, Format] = {
    **dict.fromkeys((".csv", ".tsv", ".csv.gz", ".txt"), "text"),
    ".parquet": "parquet",
    ".xlsx": "workbook",
}
_FORMATS: dict[str, Format] = {
    **_USUAL,
    ".pqt": "parquet",
    ".xls": "workbook",
    **dict.fromkeys((".jsonl", ".ndjson", ".jsonl.gz", ".ndjson.gz"), "json_lines"),
}
SUFFIXES = tuple(_FORMATS)


@dataclass(frozen=True)
class Source:
    """If `sheet` is None, a workbook's first visible sheet is read.

    `defaults` give columns that it lacks, `guesses` do so where no header or setting names the carrier, `columns`
    map its own headers, and `remarks` are warnings about how it was found. `folder` is the part of its path that
    messages show, and `shown` is the name of a local copy's origin. `times_in` replaces the setting of that name.
    """

    path: Path
    sheet: str | None = None
    defaults: Mapping[str, object] = field(default_factory=dict)
    guesses: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str | None] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    folder: str = ""
    times_in: str | None = None
    shown: str | None = None

    def __str__(self) -> str:
        name = self.shown or self.folder + self.path.name
        return name if self.sheet is None else f"{name}, sheet {self.sheet}"

    @property
    def format(self) -> Format:
        """By its suffix. A file with an unknown one is text."""
        return next((each for suffix, each in _FORMATS.items() if self.path.name.lower().endswith(suffix)), "text")

    @property
    def is_workbook(self) -> bool:
        return self.format == "workbook"

    @property
    def was_converted(self) -> bool:
        """Whether it is a whole file in a rarer format, beside one of the same name in a usual format."""
        if self.sheet or self.path.name.lower().endswith(tuple(_USUAL)):
            return False
        return any(self.path.with_name(self.name + suffix).exists() for suffix in _USUAL)

    @property
    def name(self) -> str:
        """The sheet's name, or the file's without its suffix."""
        return self.sheet or re.sub(r"(?i)\.\w+(\.gz)?$", "", self.path.name)


def plain_name(header: str) -> str:
    """Normalises a header or table name for comparison, by removing case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", header.casefold())
