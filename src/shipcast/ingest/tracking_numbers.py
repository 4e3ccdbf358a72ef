"""Tells which rows of a history and of its deliveries name the same parcel by their tracking numbers.

A number may be written with a barcode's routing prefix, and carriers use their numbers again after some months.
"""

from collections.abc import Sequence

import polars as pl

from shipcast.ingest.reader.filters import IS_DELIVERY
from shipcast.tables.ids import folded
from shipcast.tables.packed import Packed

TRACKING = "tracking key"
"""The column that is equal where two rows name one parcel. It is null for a row without a number."""

_BARCODES = (
    r"^420(?:\d{5}|\d{9})(\d{22})$",  # USPS puts 420 and the ZIP code before its number.
    r"^420\d{5}(\d{20})$",
    r"^\d{22}(\d{12})$",  # FedEx's barcodes end in its number.
    r"^96\d{5}(\d{15})$",
    r"^\d{7}(\d{14})\d{6}$",  # DPD's has a postcode before it, and the service and the country after.
    r"^9[1-5]\d\d(\d{22})$",  # A long USPS number is cut as it is in a barcode.
    r"^9[12](\d{20})$",  # A carrier that hands over to USPS leaves these two digits out.
    r"^0+(\d+)$",  # Spreadsheets drop the zeros.
)
"""Each pattern's group is the part that all ways of writing a number share. They are applied in turn."""
_AFTER_DELIVERY = pl.duration(days=30)
"""A row so long after a number's delivery is another parcel's."""
_WITHOUT_DELIVERY = pl.duration(days=60)
"""So is an order so long after any other sign of the number."""
_CLOCKS_APART = pl.duration(days=1)


def with_tracking_keys(frames: Sequence[Packed]) -> list[Packed]:
    """Adds TRACKING to the parsed shipments, which come first, and to any deliveries."""
    frames = [frame.updated(frame.only("tracking_number").by_batch(_shared_part)) for frame in frames]
    if not any(frame[TRACKING].count() for frame in frames):
        return frames
    if all(frame["carrier"].count() for frame in frames):
        carriers = (
            frames[0]
            .select(TRACKING, "carrier")
            .group_by(TRACKING)
            .agg(folded(pl.col("carrier")).drop_nulls().n_unique())
        )
        is_shared = pl.col(TRACKING).is_in(carriers.filter(pl.col("carrier") > 1)[TRACKING].implode())
        own = pl.when(is_shared).then(pl.col(TRACKING) + " " + folded(pl.col("carrier")))
        frames = [frame.with_columns(pl.coalesce(own, TRACKING).alias(TRACKING)) for frame in frames]
    uses = _uses(pl.concat(_signs(frame).with_columns(table=at) for at, frame in enumerate(frames)))
    return [_with_use(frame, uses.filter(table=at)) for at, frame in enumerate(frames)]


def _shared_part(numbers: pl.DataFrame) -> pl.DataFrame:
    number = folded(pl.col("tracking_number")).str.strip_suffix(".0").str.replace_all(r"[\x1d()%-]|^\]c1", "")
    for pattern in _BARCODES:
        number = number.str.replace(pattern, "$1")
    return numbers.select(number.replace("", None).alias(TRACKING))


def _signs(frame: Packed) -> pl.DataFrame:
    """When each row shows its number in use: at its order if it has one, and otherwise at its scan."""
    has_orders = "ordered_at" in frame.columns
    is_delivery = pl.col(IS_DELIVERY).fill_null(True) if IS_DELIVERY in frame.columns else pl.lit(True)
    return (
        frame.with_row_index("at")
        .filter(pl.col(TRACKING).is_not_null())
        .select(
            TRACKING,
            "at",
            time=pl.col("ordered_at") - _CLOCKS_APART if has_orders else pl.coalesce("delivered_at", "shipped_at"),
            is_order=has_orders,
            is_delivery=is_delivery & pl.col("delivered_at").is_not_null() & (not has_orders),
        )
    )


def _uses(signs: pl.DataFrame) -> pl.DataFrame:
    """The signs of a number's second or later `use`."""
    signs = signs.sort(TRACKING, "time", nulls_last=True)
    is_first = pl.col(TRACKING).ne_missing(pl.col(TRACKING).shift())
    is_order, gap = pl.col("is_order"), pl.col("time").diff()

    def count_so_far(flag: pl.Expr) -> pl.Expr:
        total = flag.cast(pl.Int64).cum_sum()
        return total - pl.when(is_first).then(total - flag.cast(pl.Int64)).forward_fill()

    was_delivered = pl.when(is_first | is_order | pl.col("is_delivery")).then("is_delivery").forward_fill().shift()
    is_next_order = is_order & (count_so_far(is_order) > 1)
    is_new = (was_delivered & (is_next_order | (gap > _AFTER_DELIVERY))) | (is_order & (gap > _WITHOUT_DELIVERY))
    signs = signs.with_columns(is_new=(is_new & ~is_first).fill_null(False))
    return signs.with_columns(use=count_so_far(pl.col("is_new"))).filter(pl.col("use") > 0)


def _with_use(frame: Packed, uses: pl.DataFrame) -> Packed:
    keys = uses.select(pl.format("{}/{}", TRACKING, "use")).to_series()
    return frame.with_columns(frame[TRACKING].clone().scatter(uses["at"], keys)) if uses.height else frame
