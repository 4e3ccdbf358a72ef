"""Reads the names of zones as carriers print them."""

import re

import polars as pl

_HEADER = re.compile(r"(?i)zones?\W*(\w.*)|(\d+(?:\.0)?[*+†‡]*(?:\s*(?:[/&,+\-–]|and)\s*\d+[*+†‡]*)*)")
_LIST = re.compile(r"(?i)\s*(?:[/&,;]|\band\b)\s*")
_MAX_RANGE = 1_000


def in_header(header: str) -> str | None:
    """The zones that a column of a rate card is headed with, such as `Zone 2`, `102` or `Zones 1 & 2`."""
    match = _HEADER.fullmatch(header.strip())
    return match and (match[1] or match[2])


def normalise(zones: pl.Series) -> pl.Series:
    """Drops the word `zone`, footnote marks and leading zeros."""
    bare = zones.str.replace(r"(?i)^zones?\W+|^zones?(\d)", "$1").str.replace_all(r"(\w)\s*[*+†‡#]+(\W|$)", "$1$2")
    return bare.str.replace(r"^0*(\d+)([.,]0+)?$", "$1")


def members(zone: str) -> list[str]:
    """The zones that a name such as `1 & 2`, `611/641` or `2-4` stands for, after the name itself."""
    found = [zone]
    for part in _LIST.split(zone):
        if (ends := re.fullmatch(r"(\d+)\s*(?:[-–]|to)\s*(\d+)", part)) and int(ends[2]) - int(ends[1]) < _MAX_RANGE:
            found += map(str, range(int(ends[1]), int(ends[2]) + 1))
        elif part:
            found.append(part.lstrip("0") or "0" if part.isdigit() else part)
    return list(dict.fromkeys(found))
