"""The interface of an oracle: it takes parcels, and gives a distribution of each one's deviation from its promise."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np
import polars as pl

from shipcast.arrays import Bools, Columns, Floats, Ints
from shipcast.domain.deviations import Deviations, View
from shipcast.domain.notes import Note
from shipcast.enums import TableName
from shipcast.forecast.encoder import Encoder
from shipcast.forecast.features import ALL_WEEK
from shipcast.forecast.flags import MAX_AGE_DAYS, Flag
from shipcast.forecast.outcomes import day_number
from shipcast.forecast.progress import Progress
from shipcast.forecast.quick import QuickForecaster
from shipcast.forecast.remaining import Arrivals, Remaining
from shipcast.network.events import Events
from shipcast.network.network import Network
from shipcast.settings import Reading
from shipcast.tables.ids import Ids, KnownIds

POOLED = ""
"""The key of the model of all carriers, wherever models are kept by carrier. No carrier's name is empty."""


class Forecast(NamedTuple):
    deviations: Deviations
    flags: Ints  # (rows,) of Flag


class Forecaster(Protocol):
    """What the router needs of an oracle. A backtest's simulators and the synthetic truth fit it too."""

    @property
    def own_features(self) -> Mapping[str, str]:
        """The retailer's own features that it reads, each with its kind: `number` or `text`."""

    @property
    def ignores_promise(self) -> bool:
        """Whether a parcel's arrival is the same under any promise."""

    def forecast(self, parcels: Columns, view: View = "contextual") -> Forecast: ...


@dataclass(frozen=True)
class Preprocessing:
    """What all the families that are trained on one history share."""

    cut: date  # the first day that the oracle knows nothing of
    days: Ints  # (D,) the deviations that the history spans, consecutive; the first and last hold the tails
    longest_lead: int  # days from order to promise, leaving out a rare few
    encoder: Encoder
    histograms: Floats  # (carriers + 1, D) the last row is for all carriers
    catalogue: dict[TableName, pl.DataFrame]  # the tables that fill a row's blanks, as they did in training
    reading: Reading
    synthetic: bool

    @property
    def outdated_after(self) -> int:
        return day_number(self.cut) + MAX_AGE_DAYS

    @cached_property
    def ids(self) -> KnownIds:
        """The carriers, locations and SKUs of the history and its tables."""
        labels, tables = self.encoder.labels, self.catalogue
        names = {"location": set(labels["location"]), "sku": set[str]()}
        names["carrier"] = {*labels["carrier"], *(service.partition(" (")[0] for service in labels["carrier"])}
        for table, column in (("locations", "location"), ("products", "sku"), ("carriers", "carrier")):
            names[column].update(*(frame[column] for name, frame in tables.items() if name == table))
        return {column: Ids(each) for column, each in names.items()}


@dataclass(frozen=True, eq=False)
class Oracle(ABC):
    """A trained model of any stored format. `journey_oracle.py` has the present one, and `legacy/` the earlier ones."""

    family: str
    preprocessing: Preprocessing

    promise_view: ClassVar[View] = "contextual"
    """The view that tells whether a parcel keeps a date of our choosing."""

    @property
    def own_features(self) -> Mapping[str, str]:
        return self.preprocessing.reading.features

    @property
    def ignores_promise(self) -> bool:
        return False

    @property
    def quick_forecaster(self) -> QuickForecaster | None:
        """The oracle as compiled code takes it, if it can."""
        return None

    @property
    @abstractmethod
    def changed(self) -> list[str]:
        """The carriers and locations whose forecasts are flagged RECENT_CHANGE."""

    def age_days(self, today: date) -> int:
        return (today - self.preprocessing.cut).days

    def forecast(self, parcels: Columns, view: View = "contextual") -> Forecast:
        """A row's forecast is the same in any batch, though the batch decides how many days are listed."""
        return self.forecast_coded(self.preprocessing.encoder.code(parcels), view)

    @abstractmethod
    def forecast_coded(self, coded: Floats, view: View) -> Forecast:
        """As `forecast`, for parcels that are coded as `encoder.py` describes."""

    def forecast_open(self, parcels: Columns, progress: Progress) -> Remaining:
        """The forecast for parcels that are not delivered, given their `progress`. By default only that counts."""
        encoder = self.preprocessing.encoder
        coded = encoder.code(parcels)
        deviations, flags = self.forecast_coded(coded, "contextual")
        columns = np.broadcast_to(np.arange(len(deviations.days)), deviations.probabilities.shape)
        days = deviations.days_at(columns) + coded[:, [encoder.positions["promised_date"]]].astype(np.int64)
        chances = np.ascontiguousarray(deviations.probabilities, float)
        arrivals = Arrivals(chances, np.ascontiguousarray(days), np.full(len(coded), ALL_WEEK), flags)
        return Remaining.of(arrivals, encoder.order_days(coded), progress.at_destination)

    def expects_handover_scans(self, parcels: Columns) -> Bools:
        """Whether most of the history's parcels with each one's carrier and location had a `shipped_at`."""
        return np.zeros(len(parcels["carrier"]), bool)

    @abstractmethod
    def on_network(self, network: Network) -> Self:
        """A copy that forecasts the options of `network`."""

    def with_events(self, events: Events) -> Self:
        """A copy that forecasts rows under these events, and not under those that it was trained with."""
        encoder = replace(self.preprocessing.encoder, events=events)
        return replace(self, preprocessing=replace(self.preprocessing, encoder=encoder))

    def limitations(self, network: Network) -> Iterator[Note]:
        """Notes on what `network` knows and the oracle cannot take into account."""
        return iter(())

    def promise_chance(self, chance: float) -> float:
        """The chance that a plan keeps its promise, from the product of its options' chances."""
        return chance

    def product_for(self, chance: float) -> float:
        """The least product of options' chances whose `promise_chance` is `chance`."""
        return chance

    def promise_notes(self, lead: int) -> Iterator[Note]:
        """Notes on a promise for so many days after the order."""
        return iter(())

    def _postponed(self, coded: Floats, forecast: Forecast) -> Forecast:
        """A forecast that knows nothing of events and waiting, moved as they move the quoted arrival."""
        days = self.preprocessing.encoder.postponed_days(coded)
        return Forecast(forecast.deviations.later(days), forecast.flags | int(Flag.POSTPONED) * (days > 0))

    def _from_histograms(self, coded: Floats, view: View) -> Forecast:
        """The paper's forecasts without context: past deviations, of all parcels or of the carrier's."""
        shared, everyone = self.preprocessing, len(self.preprocessing.histograms) - 1
        flags = (shared.encoder.order_days(coded) > shared.outdated_after) * int(Flag.OUTDATED)
        carrier = np.full(len(coded), everyone)
        if view != "overall":
            carrier = coded[:, shared.encoder.positions["carrier"]].astype(np.int64)
            flags[carrier == everyone] |= int(Flag.POOLED)
        return Forecast(Deviations(shared.days, shared.histograms[carrier]), flags)
