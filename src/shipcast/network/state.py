"""What earlier orders have taken."""

from collections import defaultdict
from datetime import date

import numpy as np

from shipcast.arrays import Ints


class Ledger:
    """Units `drawn` from each row of the inventory, and by day the units `loaded` at each location and `carried` by
    each carrier.
    """

    def __init__(self, inventory_rows: int, locations: int, carriers: int) -> None:
        self.drawn = np.zeros(inventory_rows, np.int64)
        self.loaded: dict[date, Ints] = defaultdict(lambda: np.zeros(locations, np.int64))
        self.carried: dict[date, Ints] = defaultdict(lambda: np.zeros(carriers, np.int64))
