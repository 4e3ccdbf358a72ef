"""Finds the parts of a table that may be many files or sheets, such as a rate card for each service."""

from dataclasses import replace
from pathlib import Path
from typing import get_args

from shipcast.data.reader.sources import SUFFIXES, Source, find_tables, open_workbook, plain_name
from shipcast.enums import TableInParts, TableName
from shipcast.errors import ShipcastError
from shipcast.settings import Reading, TableFile

IN_PARTS: tuple[TableInParts, ...] = get_args(TableInParts)


def find_parts(data: Path, settings: Reading) -> dict[TableName, list[Source]]:
    """Returns the sources of each table at `data`.

    Beside its own file, a table of IN_PARTS has the files that the setting `files` names. With neither, it has all
    those in the folder of its name.
    """
    found = {name: [source] for name, source in find_tables(data).items()}
    folder = data if data.is_dir() else data.parent
    for name in IN_PARTS:
        own = sorted(data.glob(f"{name}/[!.~]*")) if data.is_dir() else []
        own = [file for file in own if file.name.lower().endswith(SUFFIXES)]
        parts = [_named(folder, entry) for entry in settings.files.get(name, ())]
        named = {part.path.resolve() for part in parts}
        whole = [source for source in found.pop(name, []) if source.path.resolve() not in named or source.sheet]
        sources = [*map(_with_unread_sheets, whole), *parts]
        if sources and (unread := [file.name for file in own if file.resolve() not in named]):
            remark = f"these files in {name}/ are not read, as `files` does not name them: {', '.join(unread)}"
            sources[0] = replace(sources[0], remarks=(*sources[0].remarks, remark))
        if sources := sources or [_with_unread_sheets(Source(file)) for file in own]:
            found[name] = sources
    return found


def _named(folder: Path, entry: TableFile) -> Source:
    source = Source(folder / entry.file, None, dict(entry.model_extra or {}))
    if not source.path.is_file():
        raise ShipcastError(f"The setting `files` names {entry.file}, which is not in {folder}. Check the path.")
    if entry.sheet is None:
        return _with_unread_sheets(source)
    sheets = open_workbook(source.path).sheet_names if source.is_workbook else []
    if not (matches := [sheet for sheet in sheets if plain_name(sheet) == plain_name(entry.sheet)]):
        raise ShipcastError(
            f"{entry.file} has no sheet {entry.sheet!r}. Its sheets are: {', '.join(sheets) or 'none'}."
        )
    return replace(source, sheet=entry.sheet if entry.sheet in matches else matches[0])


def _with_unread_sheets(source: Source) -> Source:
    sheets = open_workbook(source.path).sheet_names if source.is_workbook and source.sheet is None else []
    if len(sheets) < 2:
        return source
    remark = f"only the first sheet is read. Name any of the others under the setting `files`: {', '.join(sheets[1:])}"
    return replace(source, remarks=(remark,))


def with_carrier_from_name(source: Source, services: list[tuple[str, str | None]]) -> Source:
    """Takes the carrier and the service from the name of a file in a table's folder, if nothing else gives them.

    `services` are those that the table `carriers` lists. The longest one that the name spells out wins.
    """
    stem = source.path.name.partition(".")[0]
    spelt = [
        (len(carrier + (level or "")), carrier, level)
        for carrier, listed in services
        for level in {listed, None}
        if plain_name(stem).startswith(plain_name(carrier))
        and plain_name(level or "") in plain_name(stem).removeprefix(plain_name(carrier))
    ]
    _, carrier, level = max(spelt, key=lambda each: each[0], default=(0, stem, None))
    return replace(source, guesses={"carrier": carrier} | ({"service_level": level} if level else {}))
