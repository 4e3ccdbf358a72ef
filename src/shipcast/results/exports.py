"""Keeps, in a version's tags, what its export looked like, so that the gate can compare the next one with it."""

import json
from datetime import date

from shipcast.history.measures import Baseline, EarlierExport, Volume
from shipcast.history.workspace import Workspace
from shipcast.registry.versions import Version, versions
from shipcast.settings import Settings
from shipcast.source_digest import source_digest
from shipcast.storage import key_of

_CARRIERS_KEPT = 10


def _setup_digest(settings: Settings) -> str:
    """Returns a hash of all that makes a version, but for the export."""
    return key_of(source_digest(), settings.model_dump(mode="json", exclude={"compute", "exported_at"}))


def export_tags(workspace: Workspace, settings: Settings, day: date) -> dict[str, str]:
    shipments = workspace.tables(["shipments"])["shipments"]
    volume = Volume.of(shipments)
    largest = shipments["carrier"].value_counts().sort("count", "carrier", descending=True)["carrier"]
    return {
        "rows": str(volume.rows),
        "deliveries": str(volume.deliveries),
        "day": str(day),
        "largest_carriers": json.dumps(
            [name for name in largest.head(_CARRIERS_KEPT) if len(name) <= 200], ensure_ascii=False
        ),
        "setup": _setup_digest(settings),
        **({"exported_on": str(settings.exported_on)} if settings.exported_on else {}),
    }


def find_baseline(settings: Settings) -> Baseline:
    """Leaves out synthetic versions for real data and the reverse, and versions from before these tags existed."""
    kind = str(settings.synthetic).lower()
    known = [version for version in versions() if "setup" in version.tags and version.tags["synthetic"] == kind]
    setup = _setup_digest(settings)
    return Baseline(
        next((_export(version) for version in known if "champion" in version.aliases), None),
        tuple(_export(version) for version in known if version.tags["setup"] == setup and "decision" in version.tags),
    )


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
