"""`Settings`, and its sections on training, routing and running."""

from datetime import date, datetime
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field

from shipcast.enums import CANDIDATES, METHODS, Billing, Candidate, Effort, Engine, Method, Release
from shipcast.settings.reading import Reading
from shipcast.settings.table_files import TableFile
from shipcast.settings.values import Amount, Count, Days, Level, Positive, Samples, Seconds, Section, Seed, Share
from shipcast.settings.what_if import WhatIf


class Validation(Section):
    min_shipments: Count = 1
    max_dropped_share: Share = 0.1
    max_unrecorded_share: Share = 0.75
    max_unmatched_share: Share = 0.1
    max_days_without_deliveries: Days = 6
    min_share_of_champion: Share = 0.5


class Training(Section):
    effort: Effort = "quick"
    families: Annotated[tuple[Candidate, ...], Field(min_length=1)] = CANDIDATES
    trials: Count | None = None
    window_days: Days = 180
    min_carrier_parcels: Count = 300
    lost_after_days: Days = 30
    max_deviation_days: Annotated[Positive, Field(le=3_650)] | None = None
    seed: Seed = 0


class Routing(Section):
    method: Method = "expected"
    engine: Engine = "auto"
    late_penalty: Amount = 10.0
    early_penalty: Amount = 0.1
    coverage: Level = 0.95
    budget: Amount | None = None
    budget_share: Share = 0.5
    saa_problems: Annotated[Positive, Field(le=1_000)] = 20
    saa_samples: Samples = 30
    saa_evaluation_samples: Samples = 300
    scenarios: Samples = 200
    cvar_level: Level = 0.9
    cvar_weight: Share = 0.5
    max_parcels: Count | None = None
    parcel_fee: Amount = 0.0
    partial: bool = False
    max_wait_days: Annotated[int, Field(ge=0, le=365, strict=True)] = 14
    look_ahead: bool = False
    stock_cover_days: Days = 1
    time_limit: Seconds = 60.0
    gap: Share = 0.0
    seed: Seed = 0


class Packing(Section):
    tare_kg: Amount = 0.0
    empty_space: Annotated[float, Field(ge=0, le=10, strict=True)] = 0.0


class ServiceSettings(Section):
    time_limit: Seconds = 2.0
    min_share_of_loaded: Share = 0.7


class Sources(Section):
    time_limit: Seconds = 600.0
    retry_seconds: tuple[Annotated[float, Field(ge=0, le=3_600, strict=True)], ...] = (1.0, 5.0, 15.0)
    poll_seconds: Seconds = 60.0
    history_poll_seconds: Seconds = 3_600.0
    since: date | None = None


class LedgerSettings(Section):
    hold_hours: Annotated[float, Field(gt=0, le=1e5, strict=True)] = 72.0
    inventory_lag_minutes: Annotated[float, Field(ge=0, le=1e6, strict=True)] = 0.0
    keep_days: Days = 30


class TrialSettings(Section):
    salt: Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)] = "shipcast"


class Promotion(Section):
    family_tolerance: Amount = 0.02
    champion_tolerance: Amount = 0.05
    max_unexplained_shift: Share = 0.1


class Compute(Section):
    workers: Annotated[Positive, Field(le=4_096)] | None = None
    dask: str | None = None


class Backtest(Section):
    methods: Annotated[tuple[Method, ...], Field(min_length=1)] = METHODS
    orders: Count | None = None
    realisations: Annotated[Samples, Field(ge=2)] = 50
    holdout_days: Days = 7
    time_limit: Seconds = 2.0
    gap: Share = 0.01
    single_items: bool = False
    what_if: WhatIf = WhatIf()
    seed: Seed = 0


class Settings(Reading):
    version: Literal[1] = 1
    synthetic: bool = False
    exported_at: datetime | None = None
    billing: Billing | None = None
    release: Release | None = None
    packing: Packing = Packing()
    validation: Validation = Validation()
    training: Training = Training()
    routing: Routing = Routing()
    service: ServiceSettings = ServiceSettings()
    sources: Sources = Sources()
    ledger: LedgerSettings = LedgerSettings()
    trial: TrialSettings = TrialSettings()
    backtest: Backtest = Backtest()
    promotion: Promotion = Promotion()
    compute: Compute = Compute()

    def with_effort(self, effort: Effort | None) -> Self:
        return self.with_overrides(training=self.training.with_overrides(effort=effort))

    @property
    def remote_entries(self) -> list[TableFile]:
        """The queries and the URLs of all tables, and of the what-if's rates."""
        card = self.backtest.what_if.rates
        listed = [*self.files.values(), card if isinstance(card, tuple) else ()]
        return [entry for entries in listed for entry in entries if entry.is_remote]

    def with_history_since(self, day: date | None) -> Self:
        """A copy by which a query or a store gives the orders from `day` on too, however old they are."""
        since = min(filter(None, (day, self.sources.since)), default=None)
        return self.with_overrides(sources=self.sources.with_overrides(since=since))

    @property
    def exported_on(self) -> date | None:
        """The day of the export on the retailer's clock. That day is not covered in full."""
        if self.exported_at is not None and self.exported_at.tzinfo and self.timezone:
            return self.exported_at.astimezone(ZoneInfo(self.timezone)).date()
        return self.exported_at and self.exported_at.date()

    @property
    def reading(self) -> Reading:
        """The settings that an oracle keeps. It fetches nothing, so it has no query and no URL."""
        values = self.model_dump(include=set(Reading.model_fields) - {"files"}, exclude_defaults=True)
        local = {name: [each for each in entries if not each.is_remote] for name, entries in self.files.items()}
        return Reading.model_validate(values | {"files": {name: each for name, each in local.items() if each}})
