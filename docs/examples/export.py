"""Prints a synthetic shipment history as a warehouse system might export it, to follow docs/your-own-data.md with."""

import random
from datetime import datetime, timedelta

SITES = {"Reno": "89502", "Memphis": "38118"}
CARRIERS = {"Ground": (6.1, 0.25), "Express": (9.4, 0.03)}  # price, chance of being late
ZIPS = ("01730", "30303", "60601", "75201", "80202", "94105")
EXPORTED = datetime(2026, 9, 28)

rng = random.Random(0)
print("Shipments, August and September (synthetic)\n")
print("Order No;Item;Site;Site ZIP;Ship To;Courier;Placed;Promise;Delivered;Lbs;Freight")
for number in range(2_000):
    placed = EXPORTED - timedelta(days=56 * (1 - number / 2_000))
    site, carrier, item = rng.choice(list(SITES)), rng.choice(list(CARRIERS)), rng.randrange(1, 6)
    price, late = CARRIERS[carrier]
    promise = placed + timedelta(days=4)
    arrived = promise + timedelta(
        days=rng.choice((1, 1, 2, 3)) if rng.random() < late * (2 if site == "Reno" else 1) else rng.choice((-1, 0))
    )
    delivered = f"{arrived:%m/%d/%Y}" if arrived < EXPORTED else ""
    where = f"{site};{SITES[site]};{rng.choice(ZIPS)}"
    times = f"{placed:%m/%d/%Y %I:%M %p};{promise:%m/%d/%Y};{delivered}"
    print(f"{1000 + number};MUG-{item};{where};{carrier};{times};{item};${price + item / 4:.2f}")
