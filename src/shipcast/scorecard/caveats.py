"""Says in plain words what a scorecard cannot tell, what it assumes, and what it leaves out."""

from collections.abc import Iterator

import polars as pl

from shipcast.history.repair import OBSERVED_UNTIL
from shipcast.history.status import Status, has_status
from shipcast.network.events import Events
from shipcast.network.gaps import some_of
from shipcast.scorecard.judging import Judged
from shipcast.tables.services import SERVICE


def caveats(parcels: pl.DataFrame, judged: Judged) -> list[str]:
    """The notes for some of the parcels in `judged`. What cannot be told at all comes first."""
    return [
        *_on_handovers(parcels),
        *_on_quotes(parcels),
        *_on_calendars(parcels, judged),
        *_on_events(parcels),
        *_on_idle_events(judged),
        *_on_tracking(parcels, judged),
    ]


def _on_handovers(parcels: pl.DataFrame) -> Iterator[str]:
    is_unknown = pl.col("shipped").is_null() & ~pl.col("is_waiting")
    unknown = parcels.filter(is_unknown)
    if unknown.height == parcels.height:
        yield (
            "No parcel has a `shipped_at`, so a slow carrier cannot be told apart from a late handover. Neither "
            "carriers nor locations are judged on their own leg, and the share that kept the promise mixes both. "
            "Add `shipped_at` to the export."
        )
    elif unknown.height:
        never = []
        for column, party in ((SERVICE, "carrier"), ("location", "location")):
            parties = parcels.group_by(column).agg(pl.len(), is_never=is_unknown.all()).filter("is_never")
            names = parties.sort("len", column, descending=[True, False])[column].drop_nulls()
            never += [f" It is never given for the {party}(s) {some_of(names)}."] if len(names) else []
        yield (
            f"{unknown.height:,} of {parcels.height:,} parcels have no known `shipped_at`, so for them a slow carrier "
            f"cannot be told apart from a late handover. They count only toward the promise.{''.join(never)}"
        )


def _on_quotes(parcels: pl.DataFrame) -> Iterator[str]:
    unquoted = parcels.filter(~pl.col("has_quote"))
    if unquoted.is_empty():
        return
    which = "No parcel has a quoted transit time"
    if unquoted.height < parcels.height:
        which = f"{unquoted.height:,} parcel(s) of {_services(unquoted)} have no quoted transit time"
    held = " Nor is it known when a held parcel should have left." if unquoted["is_held"].any() else ""
    yield (
        f"{which}, so a slow carrier cannot be told apart from a promise that was too tight.{held} "
        "Add `transit_days` to the export, or the table `rates`. A carrier with several services there needs "
        "`service_level` in the export too."
    )


def _on_calendars(parcels: pl.DataFrame, judged: Judged) -> Iterator[str]:
    shipped = parcels.filter(pl.col("shipped").is_not_null())
    bare = shipped.filter(~pl.col("has_cutoff"))
    if unplanned := bare["lacks_cutoff"].sum():
        yield (
            f"{unplanned:,} parcel(s) have no known planned handover, so their locations are not judged on them. The "
            "tables give no cut-off, and late orders do not leave on the same day. Give `cutoff_time` or "
            "`handling_days` in `locations`."
        )
    elif bare.height:
        yield (
            f"{bare.height:,} parcel(s) have no `cutoff_time` in the tables, so they are taken to be ready on the day "
            "of their order."
        )
    if closed := shipped.filter(pl.col("planned_handover").is_null(), "has_quote").height:
        yield f"{closed:,} parcel(s) have no planned handover, as their location is open on no day of pickup."
    if shipped.is_empty() and not parcels["has_quote"].any():
        return
    unlisted = sorted(judged.unlisted_weeks.keys() & set(parcels[SERVICE].unique()))
    if names := [name for name in unlisted if judged.unlisted_weeks[name]]:
        yield f"The weekend days off of {some_of(names)} are read from the scans, as `carriers` has no `delivery_days`."
    if names := [name for name in unlisted if not judged.unlisted_weeks[name]]:
        yield f"Every day of the week counts for {some_of(names)}, as `carriers` has no `delivery_days`."
    if held := shipped.filter("is_held", "has_quote").height:
        yield (
            f"{held:,} parcel(s) are held for their promise (`release: to_promise`). Their planned handover is the "
            "last pickup whose quote keeps it."
        )


def _on_events(parcels: pl.DataFrame) -> Iterator[str]:
    waited = pl.col("handed_over_on_time") & (pl.col("shipped") > pl.col("usual_handover"))
    delayed = pl.col("on_quote") & (pl.col("delivered") > pl.col("usual_quote"))
    handovers, deliveries = parcels.select(waited=waited.sum(), delayed=delayed.sum()).row(0)
    if handovers:
        yield f"{handovers:,} handover(s) count as on time only because a closure was announced."
    if deliveries:
        yield f"{deliveries:,} parcel(s) count as within the quote only because a delay was announced."
    if short := parcels.filter("has_other_capacity", ~pl.col("handed_over_on_time")).height:
        yield (
            f"{short:,} late handover(s) were due on a day for which an event set the capacity. They count against "
            "their location, though they may have been planned to wait."
        )


def _on_idle_events(judged: Judged) -> Iterator[str]:
    """A misspelt name would leave an announced event to count against somebody."""
    events = Events.of(judged.tables.get("events"))
    if not events.rows:
        return
    services = judged.parcels.select("carrier", "service_level").unique().rows()
    used = set(events.lines(services, judged.parcels["location"].unique().to_list())["event"].tolist())
    if names := [event.name for at, event in enumerate(events.rows) if at not in used]:
        yield f"The event(s) {some_of(names)} name no carrier or location of the history, so they excuse nothing."


def _on_tracking(parcels: pl.DataFrame, judged: Judged) -> Iterator[str]:
    behind = parcels.filter(pl.col(OBSERVED_UNTIL) < judged.cut).select("carrier", OBSERVED_UNTIL).unique()
    for carrier, day in behind.sort("carrier").rows():
        yield (
            f"{carrier!r} has no deliveries from {day} on. That is taken as a gap in tracking, so its parcels that "
            "fell due since do not count. Check that it has not really stopped."
        )
    for status, what in (
        (Status.NEVER_SCANNED, "are not expected ever to get a delivery scan"),
        (Status.CLOSED_IN_BULK, "were closed in bulk, so their real delivery is unknown"),
    ):
        if count := parcels.select(has_status(status).sum()).item():
            yield f"{count:,} parcel(s) {what}. They count toward neither the quote nor the promise."


def _services(parcels: pl.DataFrame) -> str:
    return some_of(parcels[SERVICE].unique().sort())
