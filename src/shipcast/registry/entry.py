"""The code that MLflow stores with a model, in place of a pickle."""

from mlflow.models.model import set_model

from shipcast.registry.pyfunc import OracleModel

set_model(OracleModel())
