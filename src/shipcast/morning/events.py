"""The announced events that bear on a morning."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

import polars as pl

from shipcast.reporting.tables import TextColumn, TextTable

DAYS_AHEAD = 14
_EVENTS_SHOWN = 30
_EFFECTS = {
    "closed": "no handovers",
    "delay_days": "{value} delivery day(s) later",
    "capacity": "{value:,} units a day",
}
_CONDITIONS = {
    "carrier": "{}",
    "service_level": "({})",
    "location": "at {}",
    "destination_zip": "to postcodes {}",
    "destination_country": "in {}",
}
_COLUMNS = (
    TextColumn("state", ""),
    TextColumn("name", "event"),
    TextColumn("from_date", "from"),
    TextColumn("to_date", "to"),
    TextColumn("effect", "effect"),
    TextColumn("concerns", "concerns"),
)


class MorningEvents:
    """The rows of `events` that ended yesterday, are in force, or begin within DAYS_AHEAD."""

    def __init__(self, table: pl.DataFrame | None, today: date) -> None:
        rows = [] if table is None else table.sort("from_date", "to_date", maintain_order=True).to_dicts()
        self._today, horizon = today, today + timedelta(DAYS_AHEAD)
        self.ended = [row for row in rows if row["to_date"] == today - timedelta(days=1)]
        self.in_force = [row for row in rows if row["from_date"] <= today <= row["to_date"]]
        self.coming = [row for row in rows if today < row["from_date"] <= horizon]

    def changes(self) -> Iterator[str]:
        begun = [row for row in self.in_force if row["from_date"] == self._today]
        for what, rows in (("Begins today", begun), ("Ended yesterday", self.ended)):
            names = list(dict.fromkeys(row["name"] or f"{_effect(row)}, {_concerns(row)}" for row in rows))
            if names:
                more = f", and {len(names) - 5} more" if len(names) > 5 else ""
                yield f"{what}: {'; '.join(names[:5])}{more}."

    def summary(self) -> str:
        count = len(self.in_force) + len(self.coming)
        if not count:
            return f"No event is in force, and none is announced for the next {DAYS_AHEAD} days."
        shown = f" These are the first {_EVENTS_SHOWN}." if count > _EVENTS_SHOWN else ""
        return f"{len(self.in_force):,} in force, and {len(self.coming):,} within {DAYS_AHEAD} days.{shown}"

    def table(self) -> TextTable:
        rows = [
            {"state": state, "name": row["name"], "effect": _effect(row), "concerns": _concerns(row)}
            | {end: str(row[end]) for end in ("from_date", "to_date")}
            for state, of_state in (("in force", self.in_force), ("coming", self.coming))
            for row in of_state
        ]
        return TextTable.of(_COLUMNS, rows[:_EVENTS_SHOWN])


def _effect(row: dict[str, Any]) -> str:
    return _EFFECTS[row["effect"]].format(value=row["value"] or 0)


def _concerns(row: dict[str, Any]) -> str:
    first, _, last = (row["destination_zip"] or "").partition("-")
    row = row | {"destination_zip": first} if first == last else row
    return " ".join(form.format(row[name]) for name, form in _CONDITIONS.items() if row[name]) or "all parcels"
