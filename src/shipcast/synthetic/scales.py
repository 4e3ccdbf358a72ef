"""The sizes of the synthetic retailer. `paper` follows the figures that the paper gives for its partner."""

from dataclasses import dataclass
from datetime import date

from shipcast.enums import Billing, Release, Scale

FIRST_DAY = date(2026, 8, 3)
DAYS = 28


@dataclass(frozen=True)
class Size:
    """The dimensions of a synthetic retailer. `lines` is the approximate number of order lines over DAYS days."""

    lines: int
    skus: int
    stores: int
    regional_centres: int
    metro_centres: int
    national_carriers: int
    regional_carriers: int
    gig_carriers: int
    zip_prefixes: tuple[int, int]  # the first and last three-digit ZIP prefix of the market
    suffix: str = ".csv"  # the file format of the tables
    billing: Billing = "unit"
    release: Release = "to_promise"

    @property
    def locations(self) -> int:
        return self.stores + self.regional_centres + self.metro_centres


SIZES: dict[Scale, Size] = {
    "tiny": Size(5_000, 60, 9, 2, 1, 2, 1, 1, (70, 199)),
    "demo": Size(60_000, 1_000, 104, 6, 10, 3, 3, 2, (10, 699), billing="parcel", release="at_once"),
    "paper": Size(1_700_000, 20_000, 940, 20, 40, 6, 10, 4, (10, 994), ".parquet"),
}
