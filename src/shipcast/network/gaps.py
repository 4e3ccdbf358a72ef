"""What a network's tables hold that routing cannot use, though each row is sound."""

from collections.abc import Iterator

import polars as pl

from shipcast.data.dataset import Tables, is_listed
from shipcast.data.schema import REFERENCES


def find_gaps(tables: Tables) -> Iterator[str]:
    """`tables` are all six."""
    for name, table in tables.items():
        for column, target in REFERENCES.get(name, {}).items():
            if len(strangers := table.filter(~is_listed(column, tables[target]))[column]):
                yield f"{name}: rows are not used, as {target} does not list their {column}: {_some(strangers)}"
    rates, places = tables["rates"], tables["locations"]
    if len(uncharted := rates.drop_nulls("zone").filter(~is_listed("carrier", tables["zones"]))["carrier"]):
        yield f"rates: bands by zone are not used, as there is no zone chart for {_some(uncharted)}"
    by_distance = pl.concat([rates["max_distance_km"], tables["carriers"]["max_distance_km"]]).is_finite().any()
    for needed, column, what in ((by_distance, "lat", "distance"), (rates["zone"].count(), "zip", "zone")):
        if needed and len(unplaced := places.filter(pl.col(column).is_null())["location"]):
            yield f"locations: rates by {what} do not apply where `{column}` is unknown: {_some(unplaced)}"


def _some(names: pl.Series) -> str:
    distinct = names.unique(maintain_order=True)
    return ", ".join(map(repr, distinct.head(5))) + (f" and {len(distinct) - 5:,} more" if len(distinct) > 5 else "")
