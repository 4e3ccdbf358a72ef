"""The `validate` flow."""

from datetime import date
from pathlib import Path

from prefect import flow

from shipcast.settings import load_settings
from shipcast.tasks.data import validate_or_fail
from shipcast.tasks.tracking import report_to_prefect, tracking
from shipcast.validation.result import ValidationResult


@flow(persist_result=False)
def validate(data: str, config: str | None = None, as_of: date | None = None) -> ValidationResult:
    """Reads, cleans and checks the tables. The run fails if they are not fit for training.

    Args:
        data: Absolute path of a folder of tables, a workbook or a shipments file.
        config: Absolute path of a settings file.
        as_of: Ignore everything that happened on or after this day.
    """
    with report_to_prefect():
        source = Path(data).resolve()
        settings = load_settings(config, source)
        with tracking(source, settings, as_of) as tracked:
            return validate_or_fail(source, settings, as_of, tracked)[0]
