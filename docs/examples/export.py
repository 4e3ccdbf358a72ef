"""Writes the files of a synthetic shop to a folder, as its systems might export them, for docs/your-own-data.md."""

import csv
import random
import sys
from datetime import datetime, timedelta
from pathlib import Path

SITES = {"89502": "west", "38118": "south"}
ZIPS = ("01730", "30303", "60601", "75201", "80202", "94105")
ZONES = {"89502": (8, 7, 7, 6, 5, 2), "38118": (5, 3, 4, 3, 5, 7)}
CARRIERS = {"Northline": (6.1, 0.25), "Swiftpost": (8.4, 0.03)}  # the lowest price, and the chance of being late
EXPORTED, ORDERS = datetime(2026, 9, 28), 2_000

folder, rng = Path(sys.argv[1]), random.Random(0)
folder.mkdir(parents=True, exist_ok=True)


def write(name, header, rows, delimiter=","):
    with (folder / name).open("w", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([header.split(","), *rows])


def price(carrier, pounds, zone):
    return f"${CARRIERS[carrier][0] + 0.2 * zone + 0.08 * zone * pounds:.2f}"


lines, scans = [], []
for number in range(ORDERS):
    name, placed = f"#{1001 + number}", EXPORTED - timedelta(days=56 * (1 - number / ORDERS))
    items, to = rng.sample(range(1, 6), rng.choice((1, 1, 2))), rng.randrange(len(ZIPS))
    is_open, is_cancelled = number >= ORDERS - 3, number % 100 == 98
    state = "pending" if is_open or is_cancelled else "fulfilled"
    created = f"{placed:%Y-%m-%d %H:%M:%S} -0400"
    for item in items:  # Only an order's first line has its address.
        order = ["Standard", f"'{ZIPS[to]}", "US", created if is_cancelled else ""] if item == items[0] else [""] * 4
        lines.append([name, created, 1, f"MUG-{item}", state, *order])
    if state == "fulfilled":
        site, carrier = rng.choice(list(SITES)), rng.choice(list(CARRIERS))
        is_late = rng.random() < CARRIERS[carrier][1] * (2 if SITES[site] == "west" else 1)
        arrived = placed + timedelta(days=4 + (rng.choice((1, 1, 2, 3)) if is_late else rng.choice((-1, 0))))
        label = [name[1:], f"T{number:08}", carrier, site, ZONES[site][to], sum(items)]
        label.append(price(carrier, sum(items), ZONES[site][to]))
        for status, time in (("Label Created", placed), ("Delivered", arrived)):
            if time < EXPORTED:
                scans.append([*label, status, f"{time:%m/%d/%Y %I:%M %p}"])

write(
    "orders_export.csv",
    "Name,Created at,Lineitem quantity,Lineitem sku,Lineitem fulfillment status,"
    "Shipping Method,Shipping Zip,Shipping Country,Cancelled at",
    lines,
)
write(
    "parcel scans.csv", "Order No,Tracking No,Courier,From ZIP,Zone,Weight (lb),Postage,Status,Event Time", scans, ";"
)
for carrier in CARRIERS:
    bands = [[pounds, *(price(carrier, pounds, zone) for zone in range(2, 9))] for pounds in range(1, 31)]
    write(f"{carrier.lower()}_2026.csv", "Weight (lb)," + ",".join(f"Zone {zone}" for zone in range(2, 9)), bands)
