"""The names that users choose among, in settings, flags and flow parameters."""

from typing import Literal, get_args

Method = Literal[
    "greedy",
    "on-time-greedy",
    "fewest-parcels",
    "quoted",
    "lookup",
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
Billing = Literal["unit", "parcel"]
Release = Literal["at_once", "to_promise"]
"""Whether a parcel leaves as soon as it can, or is held so as to arrive on the promised day."""
Effort = Literal["quick", "standard", "full"]
Scale = Literal["tiny", "demo", "paper"]
Candidate = Literal["blend", "hazard", "classifier", "forest", "lookup"]
"""What may serve: a family, the best of the classifier families, or the blend."""
TableName = Literal[
    "shipments",
    "deliveries",
    "orders",
    "locations",
    "inventory",
    "products",
    "carriers",
    "rates",
    "zones",
    "surcharges",
    "events",
    "kits",
]
Effect = Literal["closed", "delay_days", "capacity"]
"""What an event does."""

StudyName = Literal[
    "methods",
    "saa-samples",
    "scenario-count",
    "late-penalty",
    "coverage",
    "budget",
    "discount",
    "uniform-noise",
    "late-bias",
    "size",
    "simulator",
    "frontier",
    "replay",
    "what-if",
]

CANDIDATES: tuple[Candidate, ...] = get_args(Candidate)
STUDIES: tuple[StudyName, ...] = get_args(StudyName)
METHODS: tuple[Method, ...] = get_args(Method)

CONFIDENCE = 0.9
"""With which a date is promised by default."""
MAX_RESCUES = 1_000
"""For so many parcels at most, `at-risk` seeks another plan by default."""
