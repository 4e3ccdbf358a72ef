"""The oracle that training makes. It forecasts an arrival against its due day, and subtracts the promise last."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from shipcast.arrays import Bools, Columns, Floats, Ints
from shipcast.domain.deviations import Deviations, View
from shipcast.forecast.arrivals import Experience, Finishing, against_promises, finish
from shipcast.forecast.departures import Departures, departures_of, due_days, under_events
from shipcast.forecast.features import Rows
from shipcast.forecast.flags import Change, Flag
from shipcast.forecast.journeys import JourneyEncoder
from shipcast.forecast.models.blend import Blend
from shipcast.forecast.models.hazard import Hazard
from shipcast.forecast.models.predictors import SMOOTHING, Model
from shipcast.forecast.oracle import POOLED, Forecast, Oracle, Preprocessing
from shipcast.forecast.progress import Progress
from shipcast.forecast.quick import QuickForecaster
from shipcast.forecast.remaining import Arrivals, Remaining
from shipcast.network.network import Network


@dataclass(frozen=True)
class JourneyPreprocessing(Preprocessing):
    encoder: JourneyEncoder
    slips: Ints  # (S,) the models' support, in delivery days past the due day; its first and last hold the tails
    slip_shares: Floats  # (S,) of all parcels
    tail_days: int  # the mean days past the support, of the parcels that arrived on its last slip or later
    experience: Experience
    lookup: Hazard


@dataclass(frozen=True, eq=False)
class JourneyOracle(Oracle):
    """`models` give distributions and `means` point forecasts. Both are by carrier, with POOLED for all others."""

    preprocessing: JourneyPreprocessing
    models: Mapping[str, Model]
    means: Mapping[str, Model] = field(default_factory=dict)

    @property
    def ignores_promise(self) -> bool:
        releases = self.preprocessing.encoder.releases
        return "to_promise" not in (releases.default, *releases.by_service.values())

    @property
    def changed(self) -> list[str]:
        labels = self.preprocessing.encoder.labels
        return [
            labels[kind][at] for kind, numbers in self._disrupted.items() for at in numbers if at < len(labels[kind])
        ]

    def on_network(self, network: Network) -> Self:
        encoder = self.preprocessing.encoder.on_calendars(network.calendars)
        return replace(self, preprocessing=replace(self.preprocessing, encoder=encoder))

    def without_caution(self) -> Self:
        """The same oracle, but that it trusts its models on options that the history has not tried."""
        experience = Experience._make(np.full(each.shape, np.inf) for each in self.preprocessing.experience)
        return replace(self, preprocessing=replace(self.preprocessing, experience=experience))

    def forecast_coded(self, coded: Floats, view: View) -> Forecast:
        if view in ("carrier", "overall"):
            return self._postponed(coded, self._from_histograms(coded, view))
        rows = self.preprocessing.encoder.encode(coded)
        probabilities, dates, _, flags = self._arrivals(rows, view)
        return Forecast(Deviations(*against_promises(probabilities, dates, rows.promised)), flags)

    def forecast_open(self, parcels: Columns, progress: Progress) -> Remaining:
        """The journey begins at the real handover, or no sooner than now if a scan would have shown one."""
        encoder = self.preprocessing.encoder
        planned = rows = encoder.encode(encoder.code(parcels))
        allowed = departures = departures_of(planned, progress)
        if encoder.events.rows:
            named = encoder.by_service(parcels)
            rows, departures = under_events(planned, allowed, named, encoder.events, encoder.calendars)
        rows = rows._replace(due=due_days(rows, departures.day))
        remaining = Remaining.of(self._arrivals(rows, "contextual", departures), rows.day, progress.at_destination)
        is_stuck = progress.is_waiting & (progress.at_location.day > planned.release)
        remaining.flags[is_stuck] |= int(Flag.LATE_HANDOVER)
        could_have_left = (allowed.day > planned.handover) | (allowed.gone > 0)
        doubted = np.flatnonzero(progress.is_waiting & (progress.missed_scans > 0) & could_have_left)
        if not len(doubted):
            return remaining
        return self._with_missed_scans(remaining, doubted, planned.take(doubted), allowed.take(doubted), progress)

    def expects_handover_scans(self, parcels: Columns) -> Bools:
        encoder = self.preprocessing.encoder
        return encoder.encode(encoder.code(parcels)).has_two_legs.astype(bool)

    def _with_missed_scans(
        self, remaining: Remaining, doubted: Ints, rows: Rows, departures: Departures, progress: Progress
    ) -> Remaining:
        """Applies Bayes' rule to the `doubted` parcels, whose `rows` and `departures` these are.

        Either a parcel is one that gets a scan, and is still waiting, or it gets none, and may be anywhere.
        """
        shared, missed = self.preprocessing, progress.missed_scans[doubted]
        anywhere = Remaining.of(self._arrivals(rows, "contextual"), rows.day, progress.at_destination.take(doubted))
        hazard = _hazard_of(self.models[POOLED]) or shared.lookup
        waiting = np.maximum(hazard.still_waiting(rows, shared.slips, departures), SMOOTHING)
        scanned, unscanned = (1 - missed) * waiting * remaining.survival[doubted], missed * anywhere.survival
        weights = unscanned / np.maximum(scanned + unscanned, 1e-300)
        remaining.flags[doubted[weights > 0.5]] |= int(Flag.MAY_HAVE_SHIPPED)
        return remaining.mixed(doubted, anywhere, weights)

    def _arrivals(self, rows: Rows, view: View, departures: Departures | None = None) -> Arrivals:
        """A model with no legs of its own forecasts the same slips from any departure."""
        slips, (models, model_of, finishing) = self.preprocessing.slips, self._views[view]

        def chances(model: Model, some: Rows, at: Ints | slice) -> Floats:
            if departures is None or not isinstance(model, Hazard | Blend):
                return model.probabilities(some, slips)
            return model.probabilities_from(some, slips, departures.take(at))

        if len(models) == 1:
            probabilities = chances(models[0], rows, slice(None))
        else:
            probabilities, chosen = np.empty((len(rows.day), len(slips))), model_of[rows.carrier]
            for number in set(chosen.tolist()):
                at = np.flatnonzero(chosen == number)
                probabilities[at] = chances(models[number], rows.take(at), at)
        leaving = rows if departures is None else rows._replace(handover=departures.day)
        return Arrivals(probabilities, finish(finishing, leaving, probabilities), rows.delivery_days, rows.flags)

    @cached_property
    def quick_forecaster(self) -> QuickForecaster | None:
        shared, (models, _, finishing) = self.preprocessing, self._views["contextual"]
        if len(models) > 1 or not isinstance(models[0], Hazard):
            return None
        legs = models[0].handover, models[0].delivery
        return QuickForecaster(shared.encoder.encoding, shared.encoder.habits, *legs, finishing, len(shared.slips))

    @cached_property
    def _disrupted(self) -> dict[str, list[int]]:
        hazard = _hazard_of(self.models[POOLED])
        return {} if hazard is None else hazard.disrupted

    @cached_property
    def _views(self) -> dict[View, tuple[list[Model], Ints, Finishing]]:
        """For each view: the distinct models, which of them serves each carrier, and what finishes their forecasts."""
        shared, labels = self.preprocessing, self.preprocessing.encoder.labels
        names = [*(name if name in self.models else POOLED for name in labels["carrier"]), POOLED]
        plain = Finishing(
            first_slip=int(shared.slips[0]),
            tail_days=shared.tail_days,
            outdated_after=shared.outdated_after,
            experience=shared.experience,
            prior=shared.slip_shares,
            carrier_flags=np.array([int(Flag.POOLED) * (name == POOLED) for name in names]),
            location_flags=np.zeros(len(labels["location"]) + 1, np.int64),
        )
        flagged = plain._replace(carrier_flags=plain.carrier_flags.copy(), location_flags=plain.location_flags.copy())
        flagged.carrier_flags[self._disrupted.get("carrier", [])] |= Flag.RECENT_CHANGE | int(Change.CARRIER_DISRUPTED)
        flagged.location_flags[self._disrupted.get("location", [])] |= Flag.RECENT_CHANGE | int(
            Change.LOCATION_DISRUPTED
        )
        is_new = np.arange(len(names)) == len(labels["carrier"])
        views: dict[View, tuple[list[Model], Ints, Finishing]] = {
            "contextual": (*_distinct([self.models[name] for name in names]), flagged),
            "lookup": (*_distinct([shared.lookup]), plain._replace(carrier_flags=is_new * int(Flag.POOLED))),
        }
        if self.means:
            views["mean"] = (*_distinct([self.means[name] for name in names]), plain._replace(prior=np.zeros(0)))
        return views


def _hazard_of(model: Model) -> Hazard | None:
    if isinstance(model, Blend):
        return model.hazard
    return model if isinstance(model, Hazard) else None


def _distinct(models: list[Model]) -> tuple[list[Model], Ints]:
    """The models that differ, and which of those each of `models` is.

    A file holds each array once, so the carriers that share a hazard model have the same arrays after loading.
    """
    found: dict[int, Model] = {}
    numbers = []
    for model in models:
        hazard = _hazard_of(model)
        key = id(model if hazard is None else hazard.delivery.levels.values)
        found.setdefault(key, model)
        numbers.append(list(found).index(key))
    return list(found.values()), np.array(numbers)
