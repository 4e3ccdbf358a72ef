"""The `scorecard` command."""

from dataclasses import replace
from datetime import date, datetime
from typing import Annotated

from typer import Option

from shipcast.cli.options import AsOf, Config, Data, Json
from shipcast.cli.output import show

_DATE = ["%Y-%m-%d"]


def scorecard(
    data: Data,
    first: Annotated[
        datetime | None, Option("--from", formats=_DATE, metavar="DATE", help="The first day of orders to judge.")
    ] = None,
    last: Annotated[
        datetime | None, Option("--to", formats=_DATE, metavar="DATE", help="The last such day, which is included.")
    ] = None,
    as_of: AsOf = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Judge carriers, locations, lanes and bills from the history."""
    from shipcast.scorecard.card import Scorecard, check_period
    from shipcast.scorecard.reading import read_and_judge
    from shipcast.scorecard.text import as_text
    from shipcast.settings import load_settings

    first_day, last_day, as_of_day = (time.date() if time else None for time in (first, last, as_of))
    check_period(first_day, last_day)
    settings = load_settings(config, data).with_history_since(first_day or (last_day and date.min))
    judged, notes = read_and_judge(data, settings, as_of_day)
    card = Scorecard.of(judged, first_day, last_day)
    card = replace(card, notes=[*card.notes, *notes])
    if as_json:
        show(card, as_json)
    else:
        print(as_text(card))
