"""Reads the log's files into tables."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import islice
from pathlib import Path
from typing import Any, Self

import polars as pl

from shipcast.errors import ShipcastError
from shipcast.trial.arms import ARMS
from shipcast.trial.records import FORMAT
from shipcast.trial.writer import log_files

COSTS = ("freight", "handling", "list_freight", "boxes")
"""What a plan costs, and the number of boxes for which it is billed."""
FORECASTS = ("on_time", "days_late", "days_early")
DESIGN = ("champion", "control", "salt")
"""Decisions that agree in these belong to one trial."""

_LINE = pl.Struct(dict.fromkeys(("location", "carrier", "service_level", "sku"), pl.String) | {"units": pl.Int64})
_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(("order_id", "time", "model_version", "arm", *DESIGN), pl.String),
    **dict.fromkeys(("share", "late_penalty", "early_penalty"), pl.Float64),
    **dict.fromkeys(("day", "promised_date"), pl.Date),
    **dict.fromkeys(("is_comparable", "differs"), pl.Boolean),
    **{f"{arm}_lines": pl.List(_LINE) for arm in ARMS},
    **{f"{arm}_{name}": pl.Float64 for arm in ARMS for name in (*COSTS, *FORECASTS)},
}
_ROWS_AT_ONCE = 20_000
_LONGEST_BACKLOG = timedelta(days=90)
"""A pre-order may wait about so long before it is routed."""


@dataclass(frozen=True)
class Log:
    """`decisions` has the latest trial's in time order, each with both arms' plans. `notes` say what was left out.

    A decision `is_comparable` if both arms would ship the same units.
    """

    decisions: pl.DataFrame
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def orders_since(self) -> date | None:
        """The day from which a history is needed, for the orders of all decisions that can be compared."""
        day: date | None = self.decisions.select(pl.col("day").min()).item()
        return day and day - _LONGEST_BACKLOG

    @classmethod
    def read(cls, folder: Path) -> Self:
        skipped: Counter[str] = Counter()
        rows, parts = _rows(log_files(folder), skipped), [pl.DataFrame(schema=_COLUMNS)]
        while part := list(islice(rows, _ROWS_AT_ONCE)):
            parts.append(pl.DataFrame(part, _COLUMNS))
        notes = tuple(f"{count:,} line(s) of the log {why}, and are left out." for why, count in skipped.items())
        if (everything := pl.concat(parts).sort("time", maintain_order=True)).is_empty():
            raise ShipcastError(
                f"No decision in {folder} is part of a trial. Route with `--trial SHARE` beside `--log`, and with "
                f"`--trial 0` for a shadow run. {' '.join(notes)}".rstrip()
            )
        decisions = everything.join(everything.tail(1), DESIGN, "semi", maintain_order="left")
        if not (earlier := everything.height - decisions.height):
            return cls(decisions, notes)
        warning = (
            f"Only the newest trial is compared. {earlier:,} decision(s) had another method, control or salt. To "
            "compare those, copy their files to a folder of their own."
        )
        return cls(decisions, notes, (warning,))


def _distinct_lines(files: list[Path]) -> Iterator[tuple[Path, bytes]]:
    """Each line once, with its file. A record has its time in microseconds, so an equal line is a copy of it."""
    seen: set[bytes] = set()
    for file in files:
        with file.open("rb") as lines:
            for line in map(bytes.strip, lines):
                digest = hashlib.blake2b(line, digest_size=16).digest()
                if line and digest not in seen:
                    seen.add(digest)
                    yield file, line


def _rows(files: list[Path], skipped: Counter[str]) -> Iterator[dict[str, Any]]:
    for file, line in _distinct_lines(files):
        try:
            record = json.loads(line)
            if record["format"] > FORMAT:
                raise ShipcastError(f"{file} was written by a newer shipcast. Upgrade this one.")
            if record["arm"] is None or record["order_id"] is None:
                skipped["were decided outside a trial"] += 1
            else:
                yield _row(record)
        except (ValueError, LookupError, TypeError, AttributeError):
            skipped["are cut short or damaged, as a full disk can leave them"] += 1


def _row(record: dict[str, Any]) -> dict[str, Any]:
    ours, other = record, record["other"]
    row = {name: record[name] for name in ("order_id", "time", "model_version", "arm")}
    row |= {name: float(record[name]) for name in ("late_penalty", "early_penalty")}
    row |= {name: str(record["trial"][name]) for name in DESIGN} | {"share": float(record["trial"]["share"])}
    row["is_comparable"] = bool(ours["cost"] and other["cost"]) and ours["shortfall"] == other["shortfall"]
    row["differs"] = _boxes(ours) != _boxes(other)
    if row["is_comparable"]:
        row["day"] = date.fromisoformat(record["decided_at"][:10])
        row["promised_date"] = date.fromisoformat(record["promised_date"])
    for arm in ARMS:
        plan = ours if arm == record["arm"] else other
        row |= {
            f"{arm}_{name}": float(value) for part in ("cost", "forecast") for name, value in (plan[part] or {}).items()
        }
        row[f"{arm}_boxes"] = float(len(plan["parcels"]))
        row[f"{arm}_lines"] = [
            {name: parcel.get(name) for name in ("location", "carrier", "service_level")} | {"sku": sku, "units": units}
            for parcel in plan["parcels"]
            for sku, units in parcel["units"].items()
        ]
    return row


def _boxes(plan: dict[str, Any]) -> list[tuple[Any, ...]]:
    return sorted(
        (each["location"], each["carrier"], each.get("service_level", ""), sorted(each["units"].items()))
        for each in plan["parcels"]
    )
