"""Prepares a retailer's parcels for training: the window, the features, and a training set for each carrier."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import polars as pl

from shipcast.arrays import Columns, Floats, Ints
from shipcast.calendars.timetable import MINUTES_A_DAY, Calendars
from shipcast.enums import TableName
from shipcast.errors import ShipcastError
from shipcast.forecast.arrivals import TRANSITS, Experience
from shipcast.forecast.families.hazard import fit_table, within_reach
from shipcast.forecast.features import Rows
from shipcast.forecast.journey_oracle import JourneyPreprocessing
from shipcast.forecast.journeys import JourneyEncoder
from shipcast.forecast.oracle import POOLED
from shipcast.forecast.outcomes import NOT_YET, Outcomes, Scans, day_number, observed_until, timeline
from shipcast.forecast.training.folds import fold_edges
from shipcast.forecast.training_set import TrainingSet, impute
from shipcast.history.status import Status, has_status, is_tracked
from shipcast.ingest.clean import hide_from
from shipcast.ingest.dataset import Tables
from shipcast.network.journeys import QuotedHistory
from shipcast.network.release import is_read
from shipcast.settings import Settings, Training
from shipcast.tables.packed import Frame, Packed

MIN_DELIVERED = 20
WINDOW_PARCELS = 1_000
"""The window grows past `window_days` until it holds this many parcels."""

POOLED_PARCELS = 40_000
_PRIOR_PARCELS = 5
_LEAST_EARLY, _LEAST_LATE, _USUAL_MOST = 10, 20, 60
"""A support reaches at least so many days each way, and leaves the rarest 0.5% out once it passes the last."""
CATALOGUE: tuple[TableName, ...] = ("locations", "products", "carriers")


class TooLittleHistory(ShipcastError):
    """Too few parcels were delivered to train on."""


@dataclass(frozen=True)
class PreparedHistory:
    """`samples` has a training set for each carrier with enough parcels, and one for POOLED if any other needs it."""

    preprocessing: JourneyPreprocessing
    everyone: TrainingSet
    samples: dict[str, TrainingSet]
    counts: dict[str, int]


def prepare(
    parcels: pl.DataFrame | Packed,
    cut: date,
    tables: Tables,
    settings: Settings,
    has_inventory: bool = True,
    only: Callable[[Packed], Packed] | None = None,
) -> PreparedHistory:
    """Encodes `parcels`, which are in time order, and splits them by carrier. Nothing from `cut` on is used.

    Without an inventory table the router will know no stock levels, so the models do not learn from them.
    `only` selects the parcels to learn from. The release is still found from all, as a week is too short to show it.
    """
    training = settings.training
    known = hide_from(Packed.over(parcels), cut)
    parcels, counts = _usable(known if only is None else only(known), cut, training)
    history = QuotedHistory.of(parcels, tables, settings)
    if only is not None:
        whole = _usable(known, cut, training)[0]
        newest = whole.filter(is_read(whole))
        history = replace(history, releases=QuotedHistory.of(newest, tables, settings).releases)
    scans = _scans(parcels, history.columns, history.calendars)
    encoder, rows = JourneyEncoder.fit(history, scans, () if has_inventory else ["on_hand"])
    del history  # Its columns take nearly as much memory as the rows.
    until = _short_of_delays(observed_until(parcels, cut), rows, scans)
    everyone = TrainingSet(rows, scans.before(until), day_number(cut), until, np.zeros(0, int), fold_edges(rows.day))
    outcomes = everyone.outcomes
    slips = _support(rows.due - rows.handover, outcomes, training)
    everyone = replace(everyone, days=slips)
    lead, deviations = timeline(parcels)[1], Outcomes.of_parcels(parcels, cut)
    days = _support(lead, deviations, training)
    excess = outcomes.deviation[outcomes.arrived & (outcomes.deviation >= slips[-1])] - slips[-1]
    preprocessing = JourneyPreprocessing(
        cut=cut,
        days=days,
        longest_lead=int(np.quantile(lead, 0.998)),
        encoder=encoder,
        histograms=_histograms(deviations, rows.carrier, days),
        catalogue={name: tables[name] for name in CATALOGUE if name in tables},
        reading=settings.reading,
        synthetic=settings.synthetic,
        slips=slips,
        slip_shares=_with_every_day(everyone.histogram(), slips),
        tail_days=round(excess.mean()) if len(excess) else 0,
        experience=_experience(rows, encoder),
        lookup=fit_table(within_reach(everyone)),
    )
    names = encoder.labels["carrier"]
    by_carrier = (everyone.take(rows.carrier == index) for index in range(len(names)))
    samples = {name: sample for name, sample in zip(names, by_carrier, strict=True) if _is_enough(sample, training)}
    if len(names) > 1 or not samples:
        samples[POOLED] = everyone.take(_pooled_rows(rows.carrier))
    return PreparedHistory(preprocessing, everyone, samples, counts)


def _scans(parcels: Packed, columns: Columns, calendars: Calendars) -> Scans:
    """A handover is dated on its location's clock."""
    times = parcels["shipped_at"].fill_null(parcels["ordered_at"]).to_numpy()
    shipped = calendars.local_minutes({**columns, "ordered_at": times}) // MINUTES_A_DAY
    delivered = parcels["delivered_at"].cast(pl.Date).cast(pl.Int64).fill_null(NOT_YET).to_numpy(writable=True)
    return Scans(np.where(parcels["shipped_at"].is_null().to_numpy(), NOT_YET, shipped), delivered)


def _short_of_delays(until: Ints, rows: Rows, scans: Scans) -> Ints:
    """The days `until` which parcels are observed, cut back to the handover for those that an event delays.

    An announced delay is an estimate, whose error would pass for the carrier's speed. Where delays touch most of a
    carrier's parcels, too few would be left, so all count against their later due days.
    """
    is_delayed, has_scan = rows.delay > 0, scans.shipped != NOT_YET
    is_rare = np.bincount(rows.carrier, is_delayed) < np.bincount(rows.carrier) / 2
    is_at_location = (rows.has_two_legs > 0) & ~has_scan & (scans.delivered == NOT_YET)
    handed_over = np.where((rows.has_two_legs > 0) & has_scan, scans.shipped + 1, rows.handover)
    return np.where(is_delayed & is_rare[rows.carrier] & ~is_at_location, np.minimum(until, handed_over), until)


def _experience(rows: Rows, encoder: JourneyEncoder) -> Experience:
    """A history that names no locations has tried them all."""
    by_carrier = np.zeros((len(encoder.labels["carrier"]) + 1, TRANSITS + 1))
    np.add.at(by_carrier, (rows.carrier, rows.transit.clip(0, TRANSITS - 1)), 1)
    by_carrier[:, -1] = by_carrier.sum(axis=1)
    by_location = np.bincount(rows.location, minlength=len(encoder.labels["location"]) + 1).astype(float)
    return Experience(by_carrier, by_location)


def _histograms(outcomes: Outcomes, carrier: Ints, days: Ints) -> Floats:
    """(carriers + 1, D) each carrier's deviations, smoothed toward those of all, and then those of all."""

    def histogram(rows: Outcomes) -> Floats:
        deviation = impute(rows, days)[1] if rows.arrived.any() else days[:0]
        return np.bincount(deviation - days[0], minlength=len(days)).astype(float)

    overall = _with_every_day(histogram(outcomes), days)
    counts = [_PRIOR_PARCELS * overall + histogram(outcomes.take(carrier == rank)) for rank in range(carrier.max() + 1)]
    table = np.array([*counts, overall])
    shares: Floats = table / table.sum(axis=1, keepdims=True)
    return shares


def in_window(parcels: Frame, training: Training) -> Frame:
    """The parcels that are recent enough to train on."""
    if parcels.is_empty():
        return parcels
    first = parcels["ordered_at"][-1].date() - timedelta(days=training.window_days - 1)
    return parcels.tail(max(int((parcels["ordered_at"].dt.date() >= first).sum()), WINDOW_PARCELS))


def _usable(known: Packed, cut: date, training: Training) -> tuple[Packed, dict[str, int]]:
    recent = in_window(known, training)
    found = parcels = recent.filter(is_tracked())
    if (limit := training.max_deviation_days) is not None:
        outcomes = Outcomes.of_parcels(found, cut)
        parcels = found.filter(
            pl.Series((outcomes.deviation <= limit) & ((outcomes.deviation >= -limit) | ~outcomes.arrived))
        )
    if (delivered := parcels["delivered_at"].count()) < MIN_DELIVERED:
        raise TooLittleHistory(
            f"Too little history to train on: {delivered} usable parcels were delivered before {cut}, and "
            f"{MIN_DELIVERED} are needed. Export more shipments, or give a later --as-of."
        )
    return parcels, {
        "parcels": parcels.height,
        "in_flight": parcels.height - delivered,
        "before_window": known.height - recent.height,
        "lost": recent.filter(has_status(Status.NEVER_SCANNED)).height,
        "stuck": 0,  # Programs read this field. Such parcels are among the lost.
        "beyond_max_deviation": found.height - parcels.height,
    }


def _is_enough(sample: TrainingSet, training: Training) -> bool:
    return len(sample) >= training.min_carrier_parcels and sample.delivered >= MIN_DELIVERED


def _support(days_planned: Ints, outcomes: Outcomes, training: Training) -> Ints:
    """The outcomes to forecast: from arrival on the first of the `days_planned` to the latest arrival that was seen."""
    if training.max_deviation_days is not None:
        return np.arange(-training.max_deviation_days, training.max_deviation_days + 1)
    early, late = (
        int(np.clip(days.max(), least, max(_USUAL_MOST, np.quantile(days, 0.995))))
        for days, least in (
            (days_planned, _LEAST_EARLY),
            (np.append(outcomes.deviation[outcomes.arrived], 0), _LEAST_LATE),
        )
    )
    return np.arange(-early, late + 1)


def _with_every_day(counts: Floats, days: Ints) -> Floats:
    """Shares, as if one more parcel were spread over all days, thinning with their distance from zero."""
    spread = 1 / (1 + np.abs(days)) ** 2
    shares: Floats = (counts + spread / spread.sum()) / (counts.sum() + 1)
    return shares


def _pooled_rows(carrier: Ints) -> Ints:
    """Up to POOLED_PARCELS rows. Only the largest carriers are thinned, so the thin ones that it serves count fully."""
    sizes = np.bincount(carrier)
    caps = np.arange(1, min(sizes.max(), POOLED_PARCELS) + 1)
    taken = np.cumsum(len(sizes) - np.searchsorted(np.sort(sizes), caps))
    cap = max(1, int((taken <= POOLED_PARCELS).sum()))
    rows = (
        np.flatnonzero(carrier == index)[np.linspace(0, size - 1, min(size, cap)).astype(int)]
        for index, size in enumerate(sizes)
    )
    return np.sort(np.concatenate(list(rows)))
