"""The `at-risk` command."""

import logging
import sys
from typing import Annotated

from typer import Option

from shipcast.cli.options import AsOf, Config, Data, Json, Model
from shipcast.cli.starting import starting_numba, without_collection
from shipcast.enums import MAX_RESCUES
from shipcast.errors import ShipcastError

log = logging.getLogger(__name__)


def at_risk(
    data: Data,
    as_of: AsOf = None,
    max_rescues: Annotated[
        int, Option(min=0, metavar="N", help="Seek another plan for at most so many parcels, riskiest first.")
    ] = MAX_RESCUES,
    model: Model = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """List the open parcels, riskiest first, as CSV or JSON Lines."""
    with without_collection():
        from shipcast.ingest.dataset import read_dataset
        from shipcast.ingest.reader.table_files import require_table
        from shipcast.risk.assessment import find_at_risk_in
        from shipcast.routing.loading import load_model
        from shipcast.settings import load_settings
        from shipcast.tables.remarks import log_warnings
        from shipcast.tables.schema import TABLES

    settings, day = load_settings(config, data), as_of.date() if as_of else None
    require_table(data, "shipments", settings)
    loaded = load_model(model)
    with without_collection(), starting_numba():
        dataset = read_dataset(data, settings, day, only=TABLES.keys() - {"orders"})
    log_warnings(log, dataset.warnings)
    for table in dataset.cleaned.values():
        log_warnings(log, (*table.with_all_columns().losses, *table.warnings))
    if not (report := dataset.cleaned["shipments"].report).kept:
        raise ShipcastError(
            f"No order in {report.source} is from before {day}. Give a later --as-of."
            if report.hidden and not report.rows
            else f"{report.source} has no usable row. Run `shipcast validate` on it to see why."
        )

    risks = find_at_risk_in(dataset.tables, loaded.oracle, settings, as_of=day, max_rescues=max_rescues)
    sys.stdout.write(risks.to_json_lines(loaded.version) if as_json else risks.to_csv())
    log_warnings(log, risks.notes)
    if day is None:
        log.info("The export is complete until the start of %s. For another day, give --as-of.", risks.as_of)
    synthetic = ", trained on synthetic data" if loaded.oracle.preprocessing.synthetic else ""
    log.info("%s The model is %s%s.", risks, loaded.version, synthetic)
