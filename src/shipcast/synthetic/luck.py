"""Random numbers that depend on what they are for, and not on the order in which they are drawn."""

from dataclasses import dataclass
from hashlib import blake2b

import numpy as np
import polars as pl
from scipy.special import ndtri

from shipcast.arrays import Floats


@dataclass(frozen=True)
class Luck:
    """A number for every purpose and key, so that two policies which ship different parcels meet the same world."""

    seed: int

    def uniform(self, purpose: str, keys: pl.DataFrame) -> Floats:
        """A number between 0 and 1 for each row of `keys`. Equal rows get the same one."""
        texts = keys.select(pl.concat_str(pl.all(), separator="/")).to_series()
        digests = b"".join(blake2b(f"{self.seed}/{purpose}/{text}".encode(), digest_size=4).digest() for text in texts)
        values: Floats = (np.frombuffer(digests, "<u4") + 0.5) / 2**32
        return values

    def normal(self, purpose: str, keys: pl.DataFrame) -> Floats:
        """As `uniform`, from the standard normal distribution."""
        values: Floats = ndtri(self.uniform(purpose, keys))
        return values
