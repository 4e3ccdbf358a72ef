"""Gathers a morning's findings, and writes them as one offline page."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import polars as pl

from shipcast.forecast.oracle import Oracle
from shipcast.history.workspace import Workspace
from shipcast.morning.changes import changes_in_forecasts, changes_in_trouble, newest_days
from shipcast.morning.events import MorningEvents
from shipcast.morning.risks import rescue_table, risk_figure, warning_table
from shipcast.reporting.pages import embedded, write_page
from shipcast.reporting.tables import TextColumn, TextTable
from shipcast.risk.assessment import find_at_risk
from shipcast.risk.result import AT_RISK, AtRisk
from shipcast.scorecard import text
from shipcast.scorecard.card import Scorecard
from shipcast.scorecard.figures import trend_figure
from shipcast.scorecard.judging import Judged
from shipcast.scorecard.trouble import Trouble, in_trouble
from shipcast.settings import Settings

SCORECARD_DAYS = 28
_JUDGED_DAYS = 42
"""Parcels that were promised for longer ago are in no figure, and would only take time."""
_TROUBLES_SHOWN = 15
_RESCUES_SOUGHT = 200
"""Enough for the page's table. `shipcast at-risk` seeks more."""
_NEWEST_DAY = (
    TextColumn("measure", ""),
    TextColumn("day", "due on"),
    TextColumn("parcels", "parcels", ","),
    TextColumn("share", "on time", ".1%"),
    TextColumn("usual", "in the four weeks before", ".1%"),
)


@dataclass(frozen=True)
class Morning:
    """What an export shows on the morning after its last day. `disrupted` are those that the model takes to be so."""

    judged: Judged
    troubles: list[Trouble]
    events: MorningEvents
    risks: AtRisk
    disrupted: list[str]
    changes: list[str]

    @classmethod
    def of(cls, workspace: Workspace, oracle: Oracle, earlier: Oracle, settings: Settings) -> Self:
        """`oracle` serves from now on, and `earlier` served until now."""
        is_recent = pl.col("promised_date") >= pl.col("ordered_at").max().dt.date() - timedelta(_JUDGED_DAYS)
        judged = Judged.of(
            workspace.all_parcels().filter(is_recent), workspace.cut, workspace.packed_tables(), settings
        )
        troubles, events = in_trouble(judged), MorningEvents(judged.tables.get("events"), workspace.cut)
        changes = [
            *changes_in_trouble(judged, troubles),
            *changes_in_forecasts(earlier.changed, oracle.changed),
            *events.changes(),
        ]
        risks = find_at_risk(workspace, oracle, settings, max_rescues=_RESCUES_SOUGHT)
        return cls(judged, troubles, events, risks, oracle.changed, changes)

    def figures(self) -> dict[str, Any]:
        """The headline's numbers. A parcel at risk is one whose promise has not passed."""
        is_overdue = pl.col("promised_date") < self.risks.as_of
        parcels = self.risks.parcels.select(
            open_parcels=pl.len(), overdue=is_overdue.sum(), at_risk=(~is_overdue & (pl.col("p_late") >= AT_RISK)).sum()
        )
        return {
            "carriers_in_trouble": sum(each.party == "carrier" for each in self.troubles),
            "locations_in_trouble": sum(each.party == "location" for each in self.troubles),
            "events_in_force": len(self.events.in_force),
            **parcels.row(0, named=True),
            "can_be_saved": len(self.risks.plans),
        }

    def headline(self) -> list[str]:
        """A sentence on who is in trouble, and one on the open parcels."""
        figures = self.figures()
        counts = [(figures[f"{party}s_in_trouble"], party) for party in ("carrier", "location")]
        who = " and ".join(f"{count:,} {party}{'s' * (count > 1)}" for count, party in counts if count)
        trouble = f"{who or 'No carrier or location'} {'are' if len(self.troubles) > 1 else 'is'} in trouble."
        if not figures["open_parcels"]:
            return [trouble, "No parcel is open."]
        saved = f" Another plan would save at least {figures['can_be_saved']:,} of those." * bool(
            figures["can_be_saved"]
        )
        return [
            trouble,
            f"Of {figures['open_parcels']:,} open parcels, {figures['overdue']:,} are past their promise, and "
            f"{figures['at_risk']:,} more have a risk of {AT_RISK:.0%} or over of missing it.{saved}",
        ]

    def write(self, folder: Path, data_name: str, model: Sequence[str], warnings: Sequence[str]) -> Path:
        """`model` has sentences on what became of the model, and `warnings` stand at the top."""
        judged, settings = self.judged, self.judged.settings
        card = Scorecard.of_last(judged, SCORECARD_DAYS)
        figures = {
            "risks": risk_figure(self.risks, settings.synthetic),
            "carriers": trend_figure(judged, "carrier", self.troubles),
            "locations": trend_figure(judged, "location", self.troubles),
        }
        with TemporaryDirectory() as scratch:
            images = {name: figure and embedded(figure, Path(scratch, "plot.png")) for name, figure in figures.items()}
        return write_page(
            "morning/page.html.j2",
            f"The morning of {_in_full(judged.cut)}",
            folder,
            morning=self,
            data_name=data_name,
            last_day=_in_full(judged.last_day),
            synthetic=settings.synthetic,
            model=model,
            warnings=warnings,
            images=images,
            newest_days=TextTable.of(_NEWEST_DAY, list(newest_days(judged))),
            troubles=text.trouble_table(self.troubles[:_TROUBLES_SHOWN]),
            rescues=rescue_table(self.risks, settings.currency),
            to_warn=warning_table(self.risks),
            card=(text.headline(card), text.sections(card), card.notes),
        )


def _in_full(day: date) -> str:
    return f"{day:%A} {day.day} {day:%B %Y}"
