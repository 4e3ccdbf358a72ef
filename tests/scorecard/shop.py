"""A shop that is small enough to judge by hand. 2 March 2026 is a Monday, and days are those of March."""

import json

import polars as pl

from shipcast.scorecard.reading import read_and_judge
from shipcast.settings import load_settings
from tests.support import shipcast, write_tables

NETWORK = {
    "locations": "location,zip,cutoff_time\nEast,10001,15:00\nSouth,30301,15:00",
    "carriers": "carrier,service_level,delivery_days\npost,ground,Mon-Fri",
}


def parcel(name, ordered, promised, shipped, delivered, hour=10, **columns):
    """One from East by post, with two transit days."""

    def at(day, hour):
        return day and f"2026-03-{day:02} {hour}:00"

    return {
        "order_id": name,
        "carrier": "post",
        "location": "East",
        "destination_zip": "10002",
        "transit_days": 2,
        "ordered_at": at(ordered, hour),
        "promised_date": f"2026-03-{promised:02}",
        "shipped_at": at(shipped, 17),
        "delivered_at": at(delivered, 18),
    } | columns


def write_shop(folder, parcels, settings="release: at_once", without=(), **tables):
    write_tables(folder, **{name: text for name, text in (NETWORK | tables).items() if name not in without})
    pl.DataFrame(parcels, infer_schema_length=None).drop(without, strict=False).write_csv(folder / "shipments.csv")
    (folder / "shipcast.yaml").write_text(settings)
    return folder


def judge(folder, as_of=None):
    return read_and_judge(folder, load_settings(None, folder), as_of)[0]


def verdicts(folder, as_of=None):
    """For each order: whether it was handed over on time, on quote and on promise, and the cause of a miss."""
    rows = judge(folder, as_of).parcels.select("order_id", "handed_over_on_time", "on_quote", "on_promise", "miss")
    return {name: tuple(rest) for name, *rest in rows.rows()}


def card_of(folder, *arguments):
    return json.loads(shipcast("scorecard", folder, "--json", *arguments).stdout)


def noted(card, words):
    return any(words in note for note in card["notes"])
