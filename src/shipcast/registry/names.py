"""The names of the registered model, of its champion and of its files."""

from typing import Literal

from shipcast.errors import ShipcastError

MODEL = "shipcast-oracle"
CHAMPION = f"models:/{MODEL}@champion"

Part = Literal["oracle", "holdout_oracle", "configs"]
"""The oracle that serves, the same family trained without the holdout, and the tuned hyperparameters."""

# Registered versions already have these file names, so they differ from the parts' names and must not change.
FILES: dict[Part, str] = {"oracle": "oracle.zip", "holdout_oracle": "audition.zip", "configs": "recipes.zip"}


class NoSuchModel(ShipcastError):
    """MLflow is reachable, but has no such model."""
