"""What became of each parcel. It is decided once, as the history is repaired, and all that judge a parcel read it."""

from enum import StrEnum

import polars as pl

STATUS = "delivery_status"
"""The column with each parcel's Status at the end of the history."""


class Status(StrEnum):
    """What is known of a parcel's delivery."""

    DELIVERED = "delivered"
    IN_FLIGHT = "in_flight"  # open, and expected to arrive
    NEVER_SCANNED = "never_scanned"  # open, and not expected ever to get a delivery scan
    CLOSED_IN_BULK = "closed_in_bulk"  # marked as delivered long afterwards, so its real date is unknown


STATUS_TYPE = pl.Enum(Status)


def has_status(*statuses: Status) -> pl.Expr:
    return pl.col(STATUS).is_in([status.value for status in statuses]).fill_null(False)


def is_tracked() -> pl.Expr:
    """Whether a parcel tells how long deliveries take: it has a real delivery date, or is still on its way."""
    return has_status(Status.DELIVERED, Status.IN_FLIGHT)
