"""Reads a rate card that is not among a retailer's tables, in any shape in which those may have one."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from shipcast.ingest.clean import Cleaned
from shipcast.ingest.dataset import Tables, read_sources
from shipcast.ingest.reader.remote_files import fetched_sources
from shipcast.ingest.reader.sources import Source, plain_name
from shipcast.ingest.reader.table_files import carrier_in_name, find_table, named_sources
from shipcast.ingest.reader.workbooks import outline
from shipcast.settings import Reading, TableFile
from shipcast.tables.ids import Ids
from shipcast.tables.schema import DATES, RATES

_SERVICE = ("carrier", "service_level")


def read_card(card: Path | Sequence[TableFile], data: Path, tables: Tables, settings: Reading) -> Cleaned:
    """`card` is a file or a folder, or entries like those of `files`, which are relative to `data`.

    A file without a carrier is that of the service in its name. What else it lacks, such as transit days or the
    sheets to read, is taken from the entries of `files` for the present cards.
    """
    listed = [tables[name].select("carrier", "service_level") for name in ("carriers", "rates") if name in tables]
    services = list(dict.fromkeys(service for each in listed for service in each.rows()))
    if isinstance(card, Path):
        sources = find_table(card, "rates", settings) if card.is_file() else _in_folder(card, settings)
    else:
        sources = [source for entry in card for source in _of_entry(entry, data, settings)]
    entries = settings.files.get("rates", ())
    sources = [each for source in sources for each in _like_present_card(source, services, entries)]
    return read_sources(sources, RATES, settings, {"carrier": Ids(carrier for carrier, _ in services)})


def _of_entry(entry: TableFile, data: Path, settings: Reading) -> list[Source]:
    folder = data if data.is_dir() else data.parent
    return fetched_sources("rates", entry, folder, settings) if entry.is_remote else list(named_sources(folder, entry))


def _in_folder(folder: Path, settings: Reading) -> list[Source]:
    """The table `rates` of a folder of tables, or else all the files of a folder of cards."""
    if folder.is_dir() and not any(
        plain_name(path.name).startswith(("rates", "shipcast")) for path in folder.iterdir()
    ):
        return list(named_sources(folder.parent, TableFile(file=folder.name)))
    return find_table(folder, "rates", settings)


def _like_present_card(
    source: Source, services: list[tuple[str, str | None]], entries: Sequence[TableFile]
) -> list[Source]:
    """The source as the entries for its service read their file. A workbook gives a source for each of their sheets."""
    named = carrier_in_name(source.path.name.partition(".")[0], services)
    service = {name: source.defaults[name] for name in _SERVICE if name in source.defaults}
    if not service and named["carrier"] in dict(services):
        service = dict(named)
    alike = [each for each in entries if service.items() <= _given(each).items()]
    alike = alike or [each for each in entries if _service_of(each) == (service.get("carrier"), None)]
    if source.is_workbook and source.sheet is None and (sheets := _sheets_like(source, alike)):
        return sheets
    if len(set(map(_service_of, alike))) != 1 or not (service or len(entries) == 1):
        return [replace(source, guesses=named if service else {})]
    return [_read_like(replace(source, defaults=service | dict(source.defaults)), alike[-1])]


def _sheets_like(book: Source, entries: Sequence[TableFile]) -> list[Source]:
    """The workbook's sheets that `entries` name. It is empty if one of them could be that of two carriers."""
    own = {plain_name(sheet): sheet for sheet in outline(book.path).sheets}
    found = [each for each in entries if each.sheet and plain_name(each.sheet) in own]
    latest = {(own[plain_name(each.sheet or "")], _service_of(each)): each for each in found}
    if len({(sheet, carrier) for sheet, (carrier, _) in latest}) > len({sheet for sheet, _ in latest}):
        return []
    files = {each.file for each in found}
    lacking = [each.sheet for each in entries if each.sheet and each.file in files and each not in found]
    remarks = (f"it has no sheet {', '.join(lacking)}, so those rates stay as they are",) if lacking else ()
    return [_read_like(replace(book, sheet=sheet, remarks=remarks), each) for (sheet, _), each in latest.items()]


def _read_like(source: Source, entry: TableFile) -> Source:
    return replace(source, defaults=_given(entry) | dict(source.defaults), columns=entry.columns | dict(source.columns))


def _given(entry: TableFile) -> dict[str, object]:
    """The columns that an entry gives its file, but for the dates."""
    return {name: value for name, value in (entry.model_extra or {}).items() if name not in DATES}


def _service_of(entry: TableFile) -> tuple[object, ...]:
    return tuple(map(_given(entry).get, _SERVICE))
