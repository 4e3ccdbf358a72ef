"""Keeps, in a version's tags, what its export looked like, so that the gate can compare the next one with it."""

import json
from datetime import date, timedelta
from itertools import pairwise
from statistics import median_low

from shipcast.history.measures import Baseline, EarlierExport, Volume
from shipcast.history.workspace import Workspace
from shipcast.registry.versions import Version, versions
from shipcast.settings import Settings
from shipcast.source_digest import source_digest
from shipcast.storage import key_of
from shipcast.tables.packed import Packed
from shipcast.tables.schema import FILE, ROW

_CARRIERS_KEPT = 10
_RECENT_EXPORTS = 7
_WEEK = timedelta(weeks=1)


def _setup_digest(settings: Settings) -> str:
    """Returns a hash of all that makes a version, but for the export."""
    return key_of(source_digest(), settings.model_dump(mode="json", exclude={"compute", "exported_at"}))


def history_digest(workspace: Workspace) -> str:
    """Returns a hash of the shipments and events, in any order. New stock or new prices make no new history."""
    tables = [workspace.lines(), *map(Packed.over, workspace.tables(["events"]).values())]
    return key_of([table.drop(ROW, FILE).hash_rows().sum() for table in tables])


def export_tags(workspace: Workspace, settings: Settings, day: date) -> dict[str, str]:
    shipments = workspace.lines()
    volume = Volume.of(shipments)
    largest = shipments["carrier"].value_counts().sort("count", "carrier", descending=True)["carrier"]
    return {
        "rows": str(volume.rows),
        "deliveries": str(volume.deliveries),
        "day": str(day),
        "largest_carriers": json.dumps(
            [name for name in largest.head(_CARRIERS_KEPT) if len(name) <= 200], ensure_ascii=False
        ),
        "history_digest": history_digest(workspace),
        "setup": _setup_digest(settings),
        **({"exported_on": str(settings.exported_on)} if settings.exported_on else {}),
    }


def _comparable(settings: Settings) -> list[Version]:
    """Leaves out synthetic versions for real data and the reverse, and versions from before these tags existed."""
    kind = str(settings.synthetic).lower()
    return [version for version in versions() if "setup" in version.tags and version.tags["synthetic"] == kind]


def find_baseline(settings: Settings) -> Baseline:
    """An export that only a refresh has seen is still new to `retrain`."""
    known, setup = _comparable(settings), _setup_digest(settings)
    retrained = [version for version in known if version.refreshes is None and "decision" in version.tags]
    return Baseline(
        next((_export(version) for version in known if "champion" in version.aliases), None),
        tuple(_export(version) for version in retrained if version.tags["setup"] == setup),
    )


def next_export_due(cut: date, settings: Settings) -> date | None:
    """Returns the day by which a history that reaches past `cut` should be here, at the pace of the recent exports.

    That pace is weekly until there have been two. None if the history up to `cut` is itself new.
    """
    first_seen = {export.cut: export.day for export in map(_export, _comparable(settings))}
    cuts = sorted(first_seen)[-_RECENT_EXPORTS:]
    if not cuts or cut > cuts[-1]:
        return None
    return first_seen[cuts[-1]] + median_low([later - earlier for earlier, later in pairwise(cuts)] or [_WEEK])


def _export(version: Version) -> EarlierExport:
    tags = version.tags
    return EarlierExport(
        version.number,
        Volume(int(tags["rows"]), int(tags["deliveries"])),
        date.fromisoformat(tags["cut"]),
        date.fromisoformat(tags["day"]),
        frozenset(json.loads(tags["largest_carriers"])),
        date.fromisoformat(tags["exported_on"]) if "exported_on" in tags else None,
    )
