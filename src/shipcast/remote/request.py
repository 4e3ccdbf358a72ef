"""What a run asks of a source."""

from dataclasses import dataclass
from pathlib import Path

from shipcast.enums import TableName
from shipcast.remote.window import Dating, Window
from shipcast.settings import TableFile


@dataclass(frozen=True)
class Request:
    """A remote `entry` of the setting `files`, for one table. Without a `window`, all its rows are wanted."""

    table: TableName
    entry: TableFile
    name: str  # for messages, so without secrets
    folder: Path  # that of the settings
    may_be_empty: bool
    window: Window | None
    dating: Dating
