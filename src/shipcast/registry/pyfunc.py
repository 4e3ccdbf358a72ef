"""The oracle as an MLflow model. MLflow keeps a copy of `entry.py`, so stored models import this class by name."""

import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl
from mlflow.exceptions import MlflowException
from mlflow.pyfunc.model import PythonModel

from shipcast.errors import ShipcastError
from shipcast.forecast.batch_predict import RowForecasts, read_rows
from shipcast.forecast.store import load_oracle
from shipcast.ingest.reader.cells import to_frame

warnings.filterwarnings("ignore", ".*Add type hints to the `predict` method")

_NULLABLE = {"float64": "Float64", "str": "string"}


class OracleModel(PythonModel):
    """Forecasts rows with the columns of `shipments` (pandas, Polars or records), and returns a pandas frame."""

    def load_context(self, context: Any) -> None:
        self.oracle = load_oracle(Path(context.artifacts["oracle"]))

    def _with_leading_zeros(self, column: str) -> pl.Expr:
        """MLflow's server reads `007` in a CSV request as 7. A number becomes the one known id that it stands for."""
        known = self.oracle.preprocessing.encoder.labels[column]
        numbers = [(label.lstrip("0") or "0", label) for label in known if label.isdigit()]
        count = Counter(number for number, _ in numbers)
        return pl.col(column).replace({number: label for number, label in numbers if count[number] == 1})

    # MLflow would treat an annotation of `model_input` as a schema, and then reject Polars frames.
    def predict(self, context: Any, model_input, params: Any = None):  # type: ignore[no-untyped-def]
        import pandas as pd

        try:
            rows = read_rows(to_frame(model_input), self.oracle)
        except ShipcastError as error:
            raise MlflowException.invalid_parameter_value(str(error)) from error
        rows = replace(rows, rows=rows.rows.with_columns(map(self._with_leading_zeros, ("location", "carrier"))))
        answer = pd.DataFrame(list(RowForecasts.of(self.oracle, rows).records()))
        # MLflow's server writes a blank of a nullable type as null, but NaN as NaN, which is not JSON.
        with_blanks = answer.dtypes[answer.isna().any()]
        return answer.astype({name: _NULLABLE.get(str(dtype), dtype) for name, dtype in with_blanks.items()})
