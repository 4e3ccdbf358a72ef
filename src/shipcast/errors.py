"""The errors that users see."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError


class ShipcastError(Exception):
    """A failure that the user can fix. The message names the cause and a remedy."""


def describe_validation_error(error: "ValidationError") -> str:
    """Summarises a Pydantic error in one line, naming up to five invalid fields by their paths."""
    faults = []
    for fault in error.errors()[:5]:
        path = ".".join(str(part) for part in fault["loc"])
        message = "unknown name" if fault["type"] == "extra_forbidden" else fault["msg"].removeprefix("Value error, ")
        faults.append(f"{path}: {message}" if path else message)
    return "; ".join(faults)
