"""Works out a trial's result from its log and the export that followed."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from shipcast.history.repair import OBSERVED_UNTIL
from shipcast.network.gaps import some_of
from shipcast.trial.arms import ARMS
from shipcast.trial.comparison import FEWEST_ORDERS, OUTCOMES, Comparison, forecasts, measures, with_outcomes
from shipcast.trial.estimate import orders_needed
from shipcast.trial.export import Export
from shipcast.trial.prediction import Prediction
from shipcast.trial.reader import Log
from shipcast.trial.result import Row, TrialResult
from shipcast.trial.shipped import Shipped, join

SHARED_CAPACITY = (
    "The arms share capacity and stock, so each arm's choices change the other's. The result holds at this share, and "
    "may not at a full roll-out."
)
_MANY_UNFOLLOWED, _MANY_MISSING, _MANY_IN_FLIGHT = 0.1, 0.05, 0.1
_IS_DUE = pl.col("promised_date") < pl.col("until")


def analyse(log: Log, export: Export, backtest: Prediction | None = None, gate: Sequence[str] = ()) -> TrialResult:
    """`gate` has the warnings of the export's validation."""
    shipped, latest = join(log.decisions, export), log.decisions.row(-1, named=True)
    comparable = shipped.orders.filter("is_comparable")
    # An export may begin later than the log does.
    is_covered = pl.col("day") >= export.lines["ordered_at"].dt.date().min()
    randomised, shadowed = comparable.filter("is_randomised"), comparable.filter(share=0)
    compared = Comparison.of(randomised.filter(is_covered, _IS_DUE), shipped, export.lost_after_days)
    arms: dict[str, dict[str, int]] = {
        arm: _counts(shipped.orders.filter("is_randomised", arm=arm), compared.orders.filter(arm=arm)) for arm in ARMS
    }
    is_open = compared.verdict() == "undecided" and not compared.doubt
    shadow = None
    if shadowed.height and randomised.is_empty():
        due = with_outcomes(shadowed.filter(is_covered, _IS_DUE), shipped, export.lost_after_days, False)
        shadow = _shadow(shadowed, due)
    foreseen = next((each for each in (compared.orders, randomised, shadowed) if each.height), comparable)
    return TrialResult(
        verdict=compared.verdict(),
        more_orders=_about(compared.more_orders()) if is_open else None,
        champion=latest["champion"],
        control=latest["control"],
        shares=log.decisions["share"].unique(maintain_order=True).to_list(),
        model_versions=log.decisions["model_version"].drop_nulls().unique(maintain_order=True).to_list(),
        cut=export.cut.isoformat(),
        orders=compared.orders.height,
        differences=compared.rows(),
        arms=arms,
        forecast=_forecast(foreseen),
        backtest=backtest,
        shadow=shadow,
        doubt=compared.doubt,
        warnings=[
            *log.warnings,
            *shipped.warnings,
            *_tracking(export, arms),
            *compared.notes,
            *_in_flight(compared),
            *_warnings(arms, shadow),
        ],
        notes=[
            *log.notes,
            *_left_out(shipped, is_covered, shadow is not None),
            *shipped.notes,
            *(f"From the gate: {each}" for each in gate),
        ],
        synthetic=export.settings.synthetic,
        currency=export.settings.currency,
    )


def _about(orders: float) -> int | None:
    """Rounded up to two significant figures."""
    if not math.isfinite(orders):
        return None
    step: int = 10 ** max(len(str(math.ceil(orders))) - 2, 0)
    return math.ceil(orders / step) * step


def _counts(assigned: pl.DataFrame, compared: pl.DataFrame) -> dict[str, int]:
    return {"assigned": assigned.height} | compared.select(
        compared=pl.len(),
        differing=pl.col("differs").sum(),
        not_followed=(pl.col("is_whole") & ~pl.col("followed")).sum(),
        in_flight=pl.col("is_in_flight").sum(),
        not_exported=(~pl.col("is_whole")).sum(),
        unscanned=(pl.col("is_whole") & pl.col("on_time").is_null()).sum(),
    ).row(0, named=True)


def _forecast(orders: pl.DataFrame) -> dict[str, Row]:
    """The means of the logged forecasts. Without a model, those are of the costs alone."""
    if orders.is_empty():
        return {}
    means = {name: both.mean(axis=0).tolist() for name, both in measures(forecasts(orders), orders).items()}
    names = ("cash", "freight", "handling") if orders["champion_on_time"].null_count() else means
    return {
        name: dict(zip(ARMS, means[name], strict=True)) | {"difference": means[name][0] - means[name][1]}
        for name in names
    }


def _shadow(orders: pl.DataFrame, due: pl.DataFrame) -> Row:
    """The control's errors stand in for both arms', to tell how many orders a trial would need."""
    known = due.drop_nulls(OUTCOMES)
    row: Row = {"orders": orders.height, "differing": int(orders["differs"].sum()), "delivered": known.height}
    row |= {"not_followed": _counts(orders, due)["not_followed"], "orders_needed": None, "control": {}}
    if known.height < FEWEST_ORDERS:
        return row
    real, said = (
        measures({name: known.select(name).to_numpy() for name in OUTCOMES}, known),
        measures(forecasts(known), known),
    )
    row["control"] = {
        name: {"forecast": each["control"], "real": float(real[name].mean())} for name, each in _forecast(known).items()
    }
    errors, gains = real["total"][:, 0] - said["total"][:, 1], said["total"] @ [1, -1]
    spread = math.sqrt(4 * np.mean((errors - errors.mean()) ** 2 * known["differs"].to_numpy()) + gains.var())
    if total := _forecast(orders).get("total"):
        fewest = 2 * FEWEST_ORDERS * orders.height / max(row["differing"], 1)
        row["orders_needed"] = _about(max(orders_needed(spread, total["difference"]), fewest))
    return row


def _tracking(export: Export, arms: dict[str, dict[str, int]]) -> Iterator[str]:
    if behind := export.parcels.filter(pl.col(OBSERVED_UNTIL) < export.cut)["carrier"].unique().sort().to_list():
        yield (
            f"The tracking of {some_of(behind)} ends early, so newer orders that either arm planned with it are not "
            "compared yet. If it has really stopped delivering, the result hides that."
        )
    missing = sum(arms[arm]["not_exported"] for arm in ARMS)
    if missing and not export.lines["delivered_at"].null_count():
        yield (
            f"The export has no parcel in flight, and lacks {missing:,} order(s) that are due. If it lists only "
            "delivered parcels, the latest ones are missing and the result is too kind. Export the open ones too."
        )


def _in_flight(compared: Comparison) -> Iterator[str]:
    """The intervals take the parcels in flight to go on as earlier ones did, which those in a jam do not."""
    late = compared.orders.filter("differs", on_time=0)
    shares = {arm: late.filter(arm=arm).select(pl.col("is_in_flight").mean()).item() or 0.0 for arm in ARMS}
    arm = max(shares, key=shares.__getitem__)
    if compared.scores and shares[arm] > _MANY_IN_FLIGHT:
        yield (
            f"Where the plans differ, {shares[arm]:.0%} of the {arm}'s late orders are still in flight. How late they "
            "will be is estimated from earlier parcels, so during a disruption the true difference may lie outside "
            "its interval. Run this again once they have arrived, before you quote its size."
        )


def _warnings(arms: dict[str, dict[str, int]], shadow: Row | None) -> Iterator[str]:
    if shadow:
        if shadow["not_followed"]:
            yield f"{shadow['not_followed']:,} order(s) did not ship as the control planned them."
        return
    compared, unfollowed, missing = (
        sum(arms[arm][name] for arm in ARMS) for name in ("compared", "not_followed", "not_exported")
    )
    if unfollowed > _MANY_UNFOLLOWED * compared:
        yield (
            f"{unfollowed / compared:.0%} of the orders did not ship as planned. They count in their assigned arm, so "
            "this is the effect of sending plans to the warehouse, which is smaller than that of following them."
        )
    if missing > _MANY_MISSING * compared:
        yield f"{missing / compared:.0%} of the orders are not whole in the export, and are taken to be like the rest."
    yield SHARED_CAPACITY


def _left_out(shipped: Shipped, is_covered: pl.Expr, is_shadow: bool) -> Iterator[str]:
    if repeated := shipped.orders.filter(pl.col("asked") > 1).height:
        yield f"{repeated:,} order(s) were asked more than once, and count once."
    left = shipped.orders
    for why, stays in {
        "had no plan, or not for the same units in both arms": pl.col("is_comparable"),
        "were routed at a share of 0 or 1": pl.col("share") == 0 if is_shadow else pl.col("is_randomised"),
        "were routed before the export begins": is_covered,
        "are not yet past their promised date where tracking ends": _IS_DUE,
    }.items():
        before, left = left.height, left.filter(stays)
        if left.height < before:
            yield f"{before - left.height:,} order(s) {why}, and are not compared."
