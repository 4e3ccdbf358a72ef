"""The `forecast` command."""

import logging
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from shipcast.cli.dispatching import time_option
from shipcast.cli.options import Config, Json, Model
from shipcast.cli.output import json_line, tally

if TYPE_CHECKING:
    from shipcast.ingest.clean import Cleaned

_FORECAST_ROWS = 50_000

log = logging.getLogger(__name__)


def forecast(
    file: Annotated[Path, Argument(metavar="FILE", help="Rows in the columns of `shipments`.")],
    data: Annotated[
        Path | None, Option(metavar="DIR", help="The network's tables, for their present events and calendars.")
    ] = None,
    at: Annotated[
        str | None,
        Option(
            metavar="TIME", help="Forecast from where each parcel has got to by then, or `now`. [default: its order]"
        ),
    ] = None,
    model: Model = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Forecast each row's delivery, as CSV or JSON Lines."""
    from shipcast.forecast.batch_predict import RowForecasts, read_rows
    from shipcast.reporting.tables import to_csv
    from shipcast.routing.loading import load_model, oracle_for_rows
    from shipcast.routing.request import with_offset
    from shipcast.settings import load_settings
    from shipcast.tables.remarks import log_warnings

    moment = time_option(at)
    loaded = load_model(model)
    settings = load_settings(config, file, loaded.oracle.preprocessing.reading)
    oracle = oracle_for_rows(loaded.oracle, data, config, file.parent)
    rows = read_rows(file, oracle, settings, scans=moment is not None)
    moment = moment and with_offset(moment, settings.times_in)
    log_warnings(log, (*rows.losses, *rows.warnings, *_doubts(rows, moment, oracle.preprocessing.cut)))
    flagged: Counter[str] = Counter()
    for start in range(0, max(rows.rows.height, 1), _FORECAST_ROWS):
        forecasts = RowForecasts.of(oracle, replace(rows, rows=rows.rows.slice(start, _FORECAST_ROWS)), moment)
        flagged.update(forecasts.summary["flags"].explode().drop_nulls())
        if as_json:
            for record in forecasts.records():
                sys.stdout.write(json_line(record | {"model_version": loaded.version}))
        else:
            sys.stdout.write(to_csv(forecasts.table(), header=not start))
    synthetic = ", trained on synthetic data" if loaded.oracle.preprocessing.synthetic else ""
    log.info(
        "Forecast %s rows with model %s%s. Flags: %s.",
        f"{rows.report.kept:,}",
        loaded.version,
        synthetic,
        tally(flagged),
    )


def _doubts(rows: "Cleaned", at: datetime | None, cut: date) -> Iterator[str]:
    """Says where the forecasts may answer another question than was meant. The model's history ends at `cut`."""
    from shipcast.tables.schema import DESTINATION_TIMEZONE

    kept = rows.kept
    if at is None:
        if overdue := (kept["promised_date"] < max(cut, date.today())).sum():
            yield (
                f"{overdue:,} row(s) are promised for a day that has passed, and are forecast as if just ordered. "
                "If they are still open, give --at now, or run `shipcast at-risk`."
            )
        return
    if "delivered_at" not in rows.given:
        yield "The rows have no delivered_at, so all are taken to be still open."
    if at.date() < cut:
        yield f"The model was trained on a history that runs until {cut}, so it knows what happened after --at."
    if at.tzinfo is not None and (unzoned := kept[DESTINATION_TIMEZONE].null_count()):
        yield f"{unzoned:,} row(s) have no time zone for the destination, so --at is read as written. Set `timezone`."
