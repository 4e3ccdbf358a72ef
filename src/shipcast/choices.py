"""The names that users choose among, in settings, flags and flow parameters."""

from typing import Literal, get_args

Method = Literal[
    "greedy",
    "on-time-greedy",
    "fewest-parcels",
    "pto",
    "empirical-saa",
    "carrier-saa",
    "saa",
    "expected",
    "robust-scenarios",
    "robust-budget",
    "cvar",
]
Engine = Literal["auto", "milp"]
Effort = Literal["quick", "standard", "full"]
Scale = Literal["tiny", "demo", "paper"]
FamilyName = Literal["classifier", "forest", "hazard"]
TableName = Literal["shipments", "orders", "locations", "inventory", "products", "carriers", "rates", "zones"]

METHODS: tuple[Method, ...] = get_args(Method)
