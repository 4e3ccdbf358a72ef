"""A scorecard as sentences and tables, for a terminal and for a page."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from shipcast.network.agreement import CLOSE
from shipcast.reporting.tables import TextColumn, TextTable
from shipcast.scorecard.card import Row, Scorecard
from shipcast.scorecard.trouble import Trouble
from shipcast.tables.services import SERVICE

CARRIERS_SHOWN, LOCATIONS_SHOWN = 20, 10
MEASURE_NAMES = {"handed_over_on_time": "handed over on time", "on_quote": "on quote", "on_promise": "on promise"}
_WIDTH = 110
_CAUSES = {
    "promise": "the plan could not keep it",
    "handover": "the parcel left too late",
    "transit": "the carrier took longer than its quote",
}


class Section(NamedTuple):
    """A part of a scorecard: a title, some sentences on it, and perhaps a table."""

    title: str
    text: str
    table: TextTable | None = None


def headline(card: Scorecard) -> str:
    overall = card.overall
    orders = f"{overall['parcels']:,} parcels were ordered from {card.first_day} to {card.last_day}"
    orders += " (synthetic data)." if card.synthetic else "."
    if overall["on_promise"] is None:
        return f"{orders} None that can be judged was promised by {card.observed_to}, where the history ends."
    return (
        f"{orders} Of the {overall['on_promise_parcels']:,} that were promised by {card.observed_to}, "
        f"{_share(overall, 'on_promise')} kept their promise."
    )


def sections(card: Scorecard) -> list[Section]:
    found = (_misses(card), _carriers(card), _locations(card), _lanes(card), _tariff(card))
    return [section for section in found if section is not None]


def as_text(card: Scorecard) -> str:
    parts = [textwrap.fill(f"{headline(card)} Brackets hold 95% intervals.", _WIDTH)]
    for title, text, table in sections(card):
        parts.append(textwrap.fill(f"{title}. {text}", _WIDTH) + (f"\n\n{table}" if table else ""))
    if card.notes:
        notes = (textwrap.fill(note, _WIDTH, initial_indent="- ", subsequent_indent="  ") for note in card.notes)
        parts.append("\n".join(["Notes", *notes]))
    return "\n\n".join(parts)


def trouble_table(troubles: Sequence[Trouble]) -> TextTable:
    columns = (
        *(TextColumn(key, key) for key in ("party", "name", "measure", "since")),
        TextColumn("recent_parcels", "parcels since", ","),
        TextColumn("recent", "on time since", "s"),
        TextColumn("usual_share", "usually", ".1%"),
        TextColumn("usual_parcels", "of parcels", ","),
    )
    rows = [
        each.to_json()
        | {"name": each.name or "unnamed", "measure": MEASURE_NAMES[each.measure]}
        | {"recent": _with_interval(each.recent_share, each.recent_low, each.recent_high)}
        for each in troubles
    ]
    return TextTable.of(columns, rows)


def _misses(card: Scorecard) -> Section | None:
    if not card.missed:
        return None
    title = f"{card.missed:,} missed promises"
    if card.missed == card.missed_unexplained:
        text = "Who is to blame cannot be told from this data: see the notes."
        if card.missed_before_handover:
            text += f" {card.missed_before_handover:,} of them had not even left by the promised day."
        return Section(title, text)
    columns = (
        TextColumn("cause", "down to"),
        TextColumn("misses", "misses", ","),
        TextColumn("share", "share", ".0%"),
        TextColumn("meaning", ""),
    )
    rows = [
        {"cause": cause, "misses": "unknown" if count is None else count, "meaning": meaning}
        | {"share": None if count is None else count / card.missed}
        for cause, count, meaning in _causes(card)
    ]
    return Section(title, "Each is down to the step at which it was lost.", TextTable.of(columns, rows))


def _causes(card: Scorecard) -> Iterator[tuple[str, int | None, str]]:
    for cause, count in card.misses.items():
        by_events = cause == "promise" and card.missed_by_events
        because = f", for {card.missed_by_events:,} only because of an announced event" if by_events else ""
        yield cause, count, _CAUSES[cause] + because
    if card.missed_unexplained:
        yield "unexplained", card.missed_unexplained, "the data cannot tell: see the notes"


def _carriers(card: Scorecard) -> Section:
    columns = (
        TextColumn(SERVICE, "carrier"),
        TextColumn("parcels", "parcels", ","),
        TextColumn("on_quote", "on quote", "s"),
        TextColumn("days", "median days in transit", "g"),
        TextColumn("on_promise", "on promise", "s"),
        TextColumn("misses", "promises lost", ","),
        TextColumn("spend", f"spend, {card.currency}" if card.currency else "spend", ",.2f"),
        TextColumn("without_cost", "without cost", ","),
    )
    rows = [
        _with_shares(row) | {"without_cost": row["parcels_without_cost"] or None if row["spend"] is not None else None}
        for row in card.carriers[:CARRIERS_SHOWN]
    ]
    text = "On quote is the share delivered within the quoted transit from the real handover. "
    if card.overall["on_quote"] is None:
        text = "None can be judged on its own transit: see the notes. "
    text += "On promise also depends on the locations and the promises."
    return Section("Carriers", text + _more(card.carriers, CARRIERS_SHOWN, "largest"), TextTable.of(columns, rows))


def _locations(card: Scorecard) -> Section | None:
    if not any(row["location"] for row in card.locations) and card.overall["handed_over_on_time"] is None:
        return None
    columns = (
        TextColumn("location", "location"),
        TextColumn("parcels", "parcels", ","),
        TextColumn("handed_over_on_time", "handed over on time", "s"),
        TextColumn("days", "median days to handover", "g"),
        TextColumn("on_promise", "on promise", "s"),
        TextColumn("misses", "promises lost", ","),
    )
    rows = [_with_shares(row) | {"location": row["location"] or "unnamed"} for row in card.locations[:LOCATIONS_SHOWN]]
    text = "None can be judged on its handovers: see the notes. On promise also depends on carriers and promises."
    if share := _share(card.overall, "handed_over_on_time"):
        text = f"{share} of parcels were handed over by their planned day."
    return Section("Locations", text + _more(card.locations, LOCATIONS_SHOWN, "worst"), TextTable.of(columns, rows))


def _lanes(card: Scorecard) -> Section:
    if not card.lanes:
        return Section("Worst lanes", "No lane is clearly worse than its carrier is elsewhere.")
    columns = (
        TextColumn(SERVICE, "carrier"),
        TextColumn("location", "from"),
        TextColumn("area", "to"),
        TextColumn("parcels", "parcels", ","),
        *(TextColumn(measure, MEASURE_NAMES[measure], "s") for measure in ("on_quote", "on_promise")),
        TextColumn("elsewhere", "elsewhere", ".1%"),
    )
    rows = [
        {key: lane[key] or "any" for key in (SERVICE, "location", "area")}
        | {key: lane[key] for key in ("parcels", "elsewhere")}
        | {lane["measure"]: _share(lane, lane["measure"])}
        for lane in card.lanes
    ]
    text = "These are clearly worse than their carriers are elsewhere."
    if any(lane["measure"] == "on_promise" for lane in card.lanes):
        text += " By the promise, the cause may be the carrier, the location or the promise itself."
    return Section("Worst lanes", text, TextTable.of(columns, rows))


def _tariff(card: Scorecard) -> Section | None:
    if not card.tariff:
        return None
    columns = (
        TextColumn(SERVICE, "carrier"),
        *(TextColumn(key, key, ",") for key in ("parcels", "priced")),
        TextColumn("agree", f"within {CLOSE:.0%}", ".0%"),
        *(TextColumn(key, f"mean {key}", ".2f") for key in ("billed", "tariff")),
        TextColumn("difference", "billed above tariff", "+z.1%"),
    )
    text = "Every parcel with a cost is compared."
    if any(row["is_sample"] for row in card.tariff):
        text = "A random sample of each large carrier's parcels is compared."
    text += _more(card.tariff, CARRIERS_SHOWN, "first")
    return Section("Bills against the tariff", text, TextTable.of(columns, card.tariff[:CARRIERS_SHOWN]))


def _more(rows: Sequence[Row], shown: int, which: str) -> str:
    if len(rows) <= shown:
        return ""
    return f" These are the {which} {shown} of {len(rows):,}, and shipcast scorecard --json lists all."


def _with_shares(row: Row) -> Row:
    """Plain days are shown only where a leg cannot be judged."""
    is_judged = row.get("on_quote", row.get("handed_over_on_time")) is not None
    days = None if is_judged else row.get("days_in_transit", row.get("days_to_handover"))
    return row | {measure: _share(row, measure) for measure in MEASURE_NAMES if measure in row} | {"days": days}


def _share(row: Row, measure: str) -> str | None:
    return None if row[measure] is None else _with_interval(*(row[measure + end] for end in ("", "_low", "_high")))


def _with_interval(share: float, low: float, high: float) -> str:
    return f"{share:.1%} ({100 * low:.1f} to {100 * high:.1f})"
