"""Applies an entry of the setting `files` to one of its files, and says which sheet of a workbook is read."""

from dataclasses import replace

from shipcast.errors import ShipcastError
from shipcast.ingest.reader.sources import Source, plain_name
from shipcast.ingest.reader.workbooks import outline
from shipcast.settings import TableFile


def source_of(entry: TableFile, file: Source) -> Source:
    """The `file` with the entry's sheet, columns, defaults and clock."""
    source = replace(file, defaults=dict(entry.model_extra or {}), columns=entry.columns, times_in=entry.times_in)
    if entry.sheet is None:
        return source
    sheets = outline(source.path).sheets if source.is_workbook else ()
    if not (matches := [sheet for sheet in sheets if plain_name(sheet) == plain_name(entry.sheet)]):
        raise ShipcastError(f"{source} has no sheet {entry.sheet!r}. Its sheets are: {', '.join(sheets) or 'none'}.")
    return replace(source, sheet=entry.sheet if entry.sheet in matches else matches[0])


def with_sheet_remarks(sources: list[Source]) -> list[Source]:
    """Says which sheet of a workbook is read where it has several, and whether that one is hidden."""
    return [replace(source, remarks=(*source.remarks, *_sheet_remarks(source))) for source in sources]


def _sheet_remarks(source: Source) -> list[str]:
    if not source.is_workbook:
        return []
    book = outline(source.path)
    if source.sheet is None and (others := [sheet for sheet in book.sheets if sheet != book.first_visible]):
        remark = f"only the sheet {book.first_visible} is read. Name any of the others under the setting `files`"
        return [f"{remark}: {', '.join(others)}"]
    return ["this sheet is hidden, and is read all the same"] if source.sheet in book.hidden else []
