"""A synthetic retailer's live weeks: new orders, a warehouse that ships their plans, and deliveries by the truth."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import polars as pl

from shipcast.forecast.outcomes import day_number
from shipcast.history.parcels import to_parcels
from shipcast.history.repair import repair_history
from shipcast.ingest.clean import hide_from
from shipcast.ingest.dataset import read_frame
from shipcast.network.option_features import ParcelKinds, describe_parcels
from shipcast.network.orders import to_orders
from shipcast.network.state import NetworkState
from shipcast.optimisation.cost import Cost, components
from shipcast.routing.router import Router
from shipcast.settings import Settings
from shipcast.synthetic import demand, geography
from shipcast.synthetic.deliveries import deliver
from shipcast.synthetic.scales import DAYS, FIRST_DAY, SIZES
from shipcast.tables.schema import HANDOVER_DAY, ORDERS, ROW, SHIPMENTS
from shipcast.trial.arms import ARMS, Trial, route_orders
from shipcast.trial.export import Export
from shipcast.trial.reader import Log
from shipcast.trial.records import Recorder
from shipcast.trial.writer import DecisionLog

LIVE_FROM = FIRST_DAY + timedelta(DAYS)


def new_orders(network, scale, count, days, seed, first_day=LIVE_FROM, truth=None):
    """Order lines, and the same orders resolved. With a `truth`, they have its retailer's promises and peaks."""
    size, skus = SIZES[scale], pl.Series(sorted(network.product_index))
    volume = np.ones(days)
    if truth is not None:
        size, volume = (
            replace(size, release=truth.release),
            truth.conditions.volume(day_number(first_day) + np.arange(days)),
        )
    lines = demand.orders(size, skus, geography.market(size), count, first_day, volume, np.random.default_rng(seed))
    return lines, list(to_orders(read_frame(lines, ORDERS, Settings()).frame))


def shipped_lines(decisions):
    """The rows of `shipments` for plans that were followed. `ship_cost` is before any discount."""
    decisions = [each for each in decisions if each.plan.parcels]
    parcels = describe_parcels([(cache.quote, ParcelKinds.of(cache.quote, units)) for _, cache, units in decisions], {})
    frame = pl.DataFrame(
        {name: values.tolist() if values.dtype == object else values for name, values in parcels.items()}
    )
    rows, at, network = [], 0, decisions[0].cache.quote.network
    products = network.attributes["product"]
    for plan, cache, allocation in decisions:
        order, priced = cache.quote.order, cache.quote.priced
        for parcel, option in zip(plan.parcels, allocation.options, strict=True):
            for sku, units in parcel.units.items():
                cost = priced.ship_cost[option, priced.skus.index(sku)]
                cost = cost if parcel.freight is None else parcel.freight / sum(parcel.units.values())
                sizes = [values[network.product_index[sku]] for values in products.values()]
                address = order.destination_zip, order.residential
                rows.append((at, order.order_id, f"{order.order_id}/{at}", *address, sku, units, cost, *sizes))
            at += 1
    names = ["at", "order_id", "tracking_number", "destination_zip", "residential", "sku", "quantity", "ship_cost"]
    names += products
    lines = pl.DataFrame(rows, names, orient="row", infer_schema_length=None)
    lines = lines.join(frame.drop(names, strict=False).with_row_index("at"), "at", maintain_order="left").fill_nan(None)
    return (
        SHIPMENTS.complete(lines)
        .select(*SHIPMENTS.dtypes, *SHIPMENTS.derived, HANDOVER_DAY)
        .with_columns(service="carrier", destination_country=pl.lit("US"))
    )


def true_costs(truth, routing, decisions):
    """Each plan's cash plus expected penalty."""
    forecasts = Router(truth, routing).forecast_parcels(decisions)
    return np.array(
        [
            sum(components(Cost.fulfilment(cache.quote.priced, routing), allocation).values())
            + allocation.units.sum(axis=1)
            @ (routing.late_penalty * each.days_late() + routing.early_penalty * each.days_early())
            for (_, cache, allocation), (each, _) in zip(decisions, forecasts, strict=True)
        ]
    )


def export_at(lines, cut, settings=None):
    """As the flow reads an export that was taken on the morning of `cut`."""
    settings, lines = settings or Settings(), hide_from(lines, cut).with_row_index(ROW)
    history = repair_history(to_parcels(lines), settings)
    return Export(lines, history.parcels, history.cut, settings)


@dataclass(frozen=True)
class World:
    """Orders that were logged in a shadow run. `lines` has both arms' shipments, and `saving` each order's true one."""

    truth: object
    log: Log
    lines: dict
    saving: pl.DataFrame

    @classmethod
    def of(cls, router, network, truth, orders, folder):
        trial, log = Trial(0.0, "quoted", "shadow"), DecisionLog(folder)
        recorder, lines, savings = Recorder(router.routing.method, "1", {}, trial), {arm: [] for arm in ARMS}, []
        for start in range(0, len(orders), 2_000):
            routed = route_orders(router, trial, orders[start : start + 2_000], NetworkState(network), independent=True)
            routed = [each for each in routed if log.append(recorder.record(each)) and each.decision.plan.parcels]
            arms = {"champion": [each.other for each in routed], "control": [each.decision for each in routed]}
            ours, theirs = (true_costs(truth, router.routing, arms[arm]) for arm in ARMS)
            savings.append(
                pl.DataFrame({"order_id": [each.plan.order_id for each in arms["control"]], "saving": theirs - ours})
            )
            for arm in ARMS:
                lines[arm].append(shipped_lines(arms[arm]))
        return cls(truth, Log.read(folder), {arm: pl.concat(lines[arm]) for arm in ARMS}, pl.concat(savings))

    def sample(self, orders, seed):
        return replace(self, log=Log(self.log.decisions.sample(orders, seed=seed).sort("time")))

    def trial(self, seed, share=0.5, followed=1.0, loses_scans=True):
        """The log and the delivered lines of a trial. The warehouse follows so many of the champion's plans, and ships
        all other orders as the control would.
        """
        rng, trial, ids = np.random.default_rng(seed), Trial(share, "quoted", str(seed)), self.log.decisions["order_id"]
        arms = pl.Series([trial.arm(each) for each in ids])
        ours = (arms == "champion") & pl.Series(rng.random(len(ids)) < followed)
        parts = (
            self.lines[arm].filter(pl.col("order_id").is_in(ids.filter(rows).implode()))
            for arm, rows in zip(ARMS, (ours, ~ours), strict=True)
        )
        log = Log(self.log.decisions.with_columns(arm=arms, share=pl.lit(share, pl.Float64)))
        return log, deliver(pl.concat(parts), self.truth, loses_scans, rng)
