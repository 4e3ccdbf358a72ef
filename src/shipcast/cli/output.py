"""What commands print."""

import json
import logging
import sys
from collections import Counter
from collections.abc import Iterable
from typing import Any, Protocol

log = logging.getLogger(__name__)

_ENCODER = json.JSONEncoder(allow_nan=False)


class Summary(Protocol):
    def to_json(self) -> dict[str, Any]: ...


def show(summary: Summary, as_json: bool) -> None:
    print(json.dumps(summary.to_json(), indent=2, allow_nan=False) if as_json else summary)


def json_line(record: dict[str, Any]) -> str:
    return _ENCODER.encode(record) + "\n"


def print_plans(plans: Iterable[Summary]) -> None:
    """Prints each plan as a line of JSON, and then logs how many have each status."""
    statuses: Counter[str] = Counter()
    for plan in plans:
        fields = plan.to_json()
        sys.stdout.write(json_line(fields))
        statuses[fields["status"]] += 1
    log.info("Plans: %s.", tally(statuses))


def tally(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common()) or "none"
