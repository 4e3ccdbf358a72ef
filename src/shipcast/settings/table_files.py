"""An entry of the setting `files`, which says where a table is."""

import re
from datetime import date
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from shipcast.settings.values import Section, TimeZone
from shipcast.urls import SCHEME, SECRET_NAME, VARIABLE, redacted, scrubbed


def _date_as_text(value: object) -> object:
    return value.isoformat() if isinstance(value, date) else value


def is_url(file: object) -> bool:
    return isinstance(file, str) and bool(SCHEME.match(file) or VARIABLE.match(file))


class TableFile(Section):
    """A file, sheet, folder, pattern, URL or query that holds part of a table.

    Any further name gives a column that it lacks. A URL may hold a secret, so it is dumped without its login.
    """

    model_config = ConfigDict(extra="allow", coerce_numbers_to_str=True)
    __pydantic_extra__: dict[str, Annotated[str | dict[str, str], BeforeValidator(_date_as_text)]] = Field(init=False)

    file: str = Field(default="", repr=False)
    query: str | None = Field(default=None, repr=False)
    database: str | None = Field(default=None, repr=False)
    sheet: str | None = None
    columns: dict[str, str | None] = {}
    times_in: TimeZone | None = None

    @property
    def is_remote(self) -> bool:
        return self.query is not None or is_url(self.file)

    @property
    def shown(self) -> str:
        """Its name in messages, which has no secret."""
        if self.database is not None:
            return f"the query on {redacted(self.database)}"
        return redacted(self.file) if self.is_remote else self.file

    @model_validator(mode="after")
    def _names_one_source(self) -> Self:
        is_query = bool(self.query and self.query.strip() and self.database and not self.file and self.sheet is None)
        if not (is_query or (self.file and self.query is None and self.database is None)):
            raise ValueError("give either a `file`, or a `query` and its `database`")
        if self.is_remote and any(re.search(SECRET_NAME, name) for name in self.model_extra or {}):
            raise ValueError("a password or a key is no setting. Put it in the environment")
        return self

    @model_serializer(mode="wrap")
    def _without_secrets(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        values = dump(self)
        for name, hide in (("file", redacted), ("database", redacted), ("query", scrubbed)):
            if text := values.pop(name, None):
                values[name] = hide(text) if self.is_remote else text
        return dict(values)


def _table_files(entries: object) -> list[object]:
    listed = entries if isinstance(entries, list | tuple) else [entries]
    return [{"file": entry} if isinstance(entry, str) else entry for entry in listed]


TableFiles = Annotated[tuple[TableFile, ...], BeforeValidator(_table_files)]
