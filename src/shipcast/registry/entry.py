"""The code that MLflow stores with a model, in place of a pickle."""

import sys
from importlib.util import find_spec
from pathlib import Path

if find_spec("shipcast") is None:  # The model's folder has the source that trained it.
    sys.path.append(str(Path(__file__).with_name("shipcast.zip")))

from mlflow.models.model import set_model

from shipcast.registry.pyfunc import OracleModel

set_model(OracleModel())
