"""shipcast learns how carriers really deliver and routes each order for the lowest cost plus lateness."""

import os

from shipcast.errors import ShipcastError

__all__ = ["ShipcastError"]

# Our dependencies read these when they are imported, so they are set before any of them is.
for _name, _value in {
    "DO_NOT_TRACK": "1",
    "GX_ANALYTICS_ENABLED": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
}.items():
    os.environ.setdefault(_name, _value)
