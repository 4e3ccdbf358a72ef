"""The `backtest` command."""

from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from shipcast.cli.options import AsOf, Config, Data, Effort, Json
from shipcast.cli.orchestration import start_prefect
from shipcast.cli.output import show
from shipcast.enums import STUDIES


def backtest(
    data: Data,
    study: Annotated[list[str] | None, Option(metavar="NAME", help=f"Repeatable: all, {', '.join(STUDIES)}.")] = None,
    as_of: AsOf = None,
    effort: Effort = None,
    orders: Annotated[
        int | None, Option(min=1, metavar="N", help="Route so many held-out orders. [default: up to 10,000]")
    ] = None,
    single_items: Annotated[bool, Option("--single-items", help="Put orders of one unit in the studies too.")] = False,
    rates: Annotated[Path | None, Option(metavar="FILE", help="What if these rate cards applied.")] = None,
    rate_change: Annotated[
        list[str] | None,
        Option(metavar="CARRIER=+5.9%", help="What if all that this carrier or service bills changed so. Repeatable."),
    ] = None,
    without_carrier: Annotated[list[str] | None, Option(metavar="NAME", help="What if this carrier were gone.")] = None,
    without_location: Annotated[
        list[str] | None, Option(metavar="NAME", help="What if this location were closed.")
    ] = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """What shipcast would have saved on a held-out week, and what a change of rates or network would cost."""
    if unknown := [name for name in study or () if name not in ("all", *STUDIES)]:
        raise BadParameter(f"{unknown[0]!r} is not one of all, {', '.join(STUDIES)}.", param_hint="--study")
    from shipcast.settings import WhatIf

    WhatIf().with_overrides(rate_changes=rate_change)  # A slip is refused before any server starts.
    start_prefect(data, config)
    from shipcast.flows.backtest import backtest

    studies: list[Any] = study or []
    result = backtest(
        data=str(data.resolve()),
        config=str(config) if config else None,
        as_of=as_of.date() if as_of else None,
        effort=effort,
        studies=studies,
        orders=orders,
        single_items=single_items or None,
        rates=str(rates.resolve()) if rates else None,
        without_carriers=without_carrier or None,
        without_locations=without_location or None,
        rate_changes=rate_change or None,
    )
    show(result, as_json)
