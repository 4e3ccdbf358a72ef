"""Matches ids as people type them: one that differs only in case or spacing from exactly one known id is that id."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

import polars as pl

from shipcast.tables.faults import is_usable
from shipcast.tables.packed import Packed
from shipcast.tables.report import TableReport
from shipcast.tables.schema import Table

_SPACES = "[\\s\u200b-\u200d\u2060\ufeff]+"
_ANY_SPACES = re.compile(_SPACES)
_DEFINED_BY = {"sku": "products", "location": "locations", "carrier": "carriers"}


def folded(ids: pl.Expr) -> pl.Expr:
    return ids.str.replace_all(_SPACES, "").str.to_lowercase()


def _fold(name: str) -> str:
    return _ANY_SPACES.sub("", unicodedata.normalize("NFKC", name)).casefold().removeprefix("'")


class Ids:
    """The known ids of one kind. They include those of `base`, which is never changed."""

    def __init__(self, names: Iterable[str] = (), base: "Ids | None" = None) -> None:
        self._by_fold: dict[str, set[str]] = defaultdict(set)
        self._base = base
        self.add(names)

    def add(self, names: Iterable[str]) -> None:
        for name in names:
            self._by_fold[_fold(name)].add(name)

    def _alike(self, name: str) -> Collection[str]:
        return self._by_fold.get(_fold(name)) or (self._base._alike(name) if self._base else ())

    def find(self, name: str) -> str:
        """The one known id that `name` stands for, or else `name` itself."""
        alike = self._alike(name)
        return next(iter(alike)) if len(alike) == 1 else name

    def find_or_add(self, name: str) -> str:
        if not (alike := self._alike(name)):
            self.add([name])
        return next(iter(alike)) if len(alike) == 1 else name


KnownIds = dict[str, Ids]
"""By the name of their column."""


def building_on(known: Mapping[str, Ids] | None) -> KnownIds:
    return {name: Ids(base=ids) for name, ids in (known or {}).items()}


def match_ids(frame: Packed, table: Table, known: KnownIds, report: TableReport) -> Packed:
    """Respells the SKUs, locations, carriers and zones of `frame`, and adds its new ones to `known`.

    A table's own ids are all distinct, however alike. Of the spellings of an id that no table lists, the commonest
    wins.
    """
    if table.name == "orders":  # The router matches their SKUs, and notes it on the plan.
        return frame
    columns = {name: known.setdefault(name, Ids()) for name in _DEFINED_BY if name in table.dtypes}
    columns |= {each.name: known.setdefault(each.id_of, Ids()) for each in table.columns if each.id_of}
    if "zone" in table.dtypes:
        columns["zone"] = known.setdefault("zone", Ids())
    if table.is_history:
        columns["service_level"] = Ids()
    usable = frame.filter(is_usable())
    for name, ids in columns.items():
        counts = usable.select(name).group_by(name, maintain_order=True).len().drop_nulls()
        spellings = counts.sort("len", descending=True, maintain_order=True)[name].to_list()
        if _DEFINED_BY.get(name) == table.name:
            ids.add(spellings)
        elif respelt := {each: found for each in spellings if (found := ids.find_or_add(each)) != each}:
            listed = ", ".join(f"{each[:60]!r} as {found[:60]!r}" for each, found in list(respelt.items())[:5])
            rows = frame.filter(pl.col(name).is_in(list(respelt)))
            report.warn(
                f"{name}: differs from a known one only in case or spacing, so read {listed}",
                rows,
                name,
                is_routine=True,
            )
            frame = frame.with_columns(pl.col(name).replace(respelt))
    return frame
