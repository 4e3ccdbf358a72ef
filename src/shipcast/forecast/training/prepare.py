"""Prepares a retailer's parcels for training: the window, the features, and a training set for each carrier."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from shipcast.arrays import Floats, Ints
from shipcast.calendars.timetable import Calendars
from shipcast.enums import TableName
from shipcast.errors import ShipcastError
from shipcast.forecast.encoder import Encoder
from shipcast.forecast.extrapolation import ExtrapolationGuard, usual_greatest
from shipcast.forecast.models.lookup import Lookup
from shipcast.forecast.oracle import POOLED, Preprocessing
from shipcast.forecast.outcomes import Outcomes, day_number, observed_until, timeline
from shipcast.forecast.training.folds import fold_edges
from shipcast.forecast.training.recent_change import newest_parcels
from shipcast.forecast.training_set import TrainingSet
from shipcast.forecast.usual_lead import UsualLead
from shipcast.history.parcels import to_columns
from shipcast.history.status import Status, has_status, is_tracked
from shipcast.ingest.clean import hide_from
from shipcast.ingest.dataset import Tables
from shipcast.settings import Settings, Training
from shipcast.tables.services import COMPANY, SERVICE, by_service, services_of

MIN_DELIVERED = 20
WINDOW_PARCELS = 1_000
"""The window grows past `window_days` until it holds this many parcels."""

POOLED_PARCELS = 40_000
_PRIOR_PARCELS = 5
CATALOGUE: tuple[TableName, ...] = ("locations", "products", "carriers")


class TooLittleHistory(ShipcastError):
    """Too few parcels were delivered to train on."""


@dataclass(frozen=True)
class PreparedHistory:
    """`samples` has a training set for each carrier with enough parcels, and one for POOLED if any other needs it."""

    preprocessing: Preprocessing
    everyone: TrainingSet
    samples: dict[str, TrainingSet]
    counts: dict[str, int]
    newest: pl.DataFrame  # the parcels that show whether a carrier has just changed


def prepare(
    parcels: pl.DataFrame, cut: date, tables: Tables, settings: Settings, has_inventory: bool = True
) -> PreparedHistory:
    """Encodes `parcels`, which are in time order, and splits them by carrier. Nothing from `cut` on is used.

    Without an inventory table the router will know no stock levels, so the models do not learn from them.
    """
    training = settings.training
    parcels, counts = _usable(hide_from(parcels, cut), cut, training)
    calendars = Calendars.of(_by_service(tables, parcels), settings.holidays, settings.timezone)
    parcels = parcels.with_columns(carrier=SERVICE)
    _, lead, days_to_delivery = timeline(parcels)
    until = observed_until(parcels, cut)
    capacity = (
        dict(tables["locations"].select("location", "capacity").drop_nulls().rows()) if "locations" in tables else {}
    )
    encoder, rows = Encoder.fit(
        to_columns(parcels),
        calendars,
        capacity,
        () if has_inventory else ["on_hand"],
    )
    days = _support(lead, days_to_delivery, training)
    everyone = TrainingSet(
        rows, days_to_delivery, day_number(cut), until, days, calendars.holidays, fold_edges(rows.day)
    )
    names = encoder.labels["carrier"]
    by_carrier = [everyone.take(rows.carrier == index) for index in range(len(names))]
    samples = {name: sample for name, sample in zip(names, by_carrier, strict=True) if _is_enough(sample, training)}
    if len(names) > 1 or not samples:
        samples[POOLED] = everyone.take(_pooled_rows(rows.carrier))
    rank = {name: index for index, name in enumerate([*names, POOLED])}
    guards = {
        name: ExtrapolationGuard.fit(sample, quoted=encoder.inputs.uses("transit_days", rank[name]))
        for name, sample in samples.items()
    }
    guards.setdefault(POOLED, guards[next(iter(samples))])
    excess = (days_to_delivery - lead - days[-1])[days_to_delivery >= 0]
    longest_lead = int(usual_greatest(lead))
    unquoted = rows.take(~np.array([encoder.uses_quotes(name) for name in names])[rows.carrier])
    preprocessing = Preprocessing(
        cut=cut,
        days=days,
        longest_lead=longest_lead,
        encoder=encoder,
        histograms=_histograms(by_carrier, everyone),
        guards=guards,
        catalogue={name: tables[name] for name in CATALOGUE if name in tables},
        reading=settings.reading,
        synthetic=settings.synthetic,
        tail_excess=float(excess[excess >= 0].mean()) if (excess >= 0).any() else 0.0,
        lookup=Lookup.fit(everyone),
        usual_lead=UsualLead.fit(unquoted.column("distance_km"), unquoted.lead, longest_lead)
        if len(unquoted.day)
        else None,
    )
    return PreparedHistory(preprocessing, everyone, samples, counts, newest_parcels(parcels, cut))


def _by_service(tables: Tables, parcels: pl.DataFrame) -> Tables:
    """Gives each service a row of `carriers`. Parcels that name no service take the carrier's first."""
    if "carriers" not in tables:
        return tables
    shipped = parcels.filter(pl.col(SERVICE) != pl.col("carrier")).select("carrier", "service_level").unique()
    services = pl.concat([services_of(tables), shipped.sort(pl.all())]).unique(maintain_order=True)
    named = by_service(tables["carriers"], services)
    return {
        **tables,
        "carriers": pl.concat([named, named.with_columns(carrier=COMPANY)]).unique(
            "carrier", keep="first", maintain_order=True
        ),
    }


def _histograms(by_carrier: list[TrainingSet], everyone: TrainingSet) -> Floats:
    """(carriers + 1, D) each carrier's histogram, smoothed toward the overall one, and then the overall one."""
    overall = _with_every_day(everyone.histogram(), everyone.days)
    counts = [
        _PRIOR_PARCELS * overall + (sample.histogram() if (sample.days_to_delivery >= 0).any() else 0.0)
        for sample in by_carrier
    ]
    table = np.array([*counts, overall])
    shares: Floats = table / table.sum(axis=1, keepdims=True)
    return shares


def in_window(parcels: pl.DataFrame, training: Training) -> pl.DataFrame:
    """The parcels that are recent enough to train on."""
    if parcels.is_empty():
        return parcels
    first = parcels["ordered_at"][-1].date() - timedelta(days=training.window_days - 1)
    return parcels.tail(max(int((parcels["ordered_at"].dt.date() >= first).sum()), WINDOW_PARCELS))


def _usable(known: pl.DataFrame, cut: date, training: Training) -> tuple[pl.DataFrame, dict[str, int]]:
    recent = in_window(known, training)
    found = parcels = recent.filter(is_tracked())
    if (limit := training.max_deviation_days) is not None:
        outcomes = Outcomes.of_parcels(found, cut)
        parcels = found.filter((outcomes.deviation <= limit) & ((outcomes.deviation >= -limit) | ~outcomes.arrived))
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
    return len(sample) >= training.min_carrier_parcels and int((sample.days_to_delivery >= 0).sum()) >= MIN_DELIVERED


def _support(lead: Ints, days_to_delivery: Ints, training: Training) -> Ints:
    """The deviations to forecast: from delivery on the order's day to the latest one seen, and at least ±10 days.

    Beyond 60 days, the most extreme 0.5% are folded into the first and last day.
    """
    if training.max_deviation_days is not None:
        return np.arange(-training.max_deviation_days, training.max_deviation_days + 1)
    early, late = (
        int(np.clip(days.max(), 10, max(60, np.quantile(days, 0.995))))
        for days in (lead, (days_to_delivery - lead)[days_to_delivery >= 0])
    )
    return np.arange(-early, late + 1)


def _with_every_day(counts: Floats, days: Ints) -> Floats:
    """Shares, as if one more parcel were spread over all days, thinning with their distance from the promise."""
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
