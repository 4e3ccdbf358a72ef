"""Times routing in this checkout beside another, in turns and as ratios. See docs/performance.md."""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.checkouts import other_checkout, python_of, this_checkout
from benchmarks.common import keep, retailer, show, show_machine
from benchmarks.speed import MEASURES, take_turns
from shipcast.reporting.tables import TextColumn
from shipcast.synthetic.scales import SIZES

COLUMNS = (
    TextColumn("what", "what"),
    TextColumn("here", "ms here", ",.2f"),
    TextColumn("there", "ms there", ",.2f"),
    TextColumn("ratio", "ratio", ".2f"),
    TextColumn("lowest", "lowest", ".2f"),
    TextColumn("highest", "highest", ".2f"),
    TextColumn("planned_here", "orders planned here", ",.0f"),
    TextColumn("planned_there", "there", ",.0f"),
)


def compare(what, here, there):
    """A row of COLUMNS, from each checkout's timings. Each round gives a ratio, which is below 1 if here is faster."""
    ratios = [ours.milliseconds / theirs.milliseconds for ours, theirs in zip(here, there, strict=True)]
    row = {"what": what, "ratio": np.median(ratios), "lowest": min(ratios), "highest": max(ratios)}
    row["here"], row["planned_here"] = np.median(here, axis=0)
    row["there"], row["planned_there"] = np.median(there, axis=0)
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="a checkout in which `make install` has run")
    parser.add_argument("--scale", nargs="+", choices=SIZES, default=["demo", "paper"])
    parser.add_argument("--measure", nargs="+", choices=MEASURES, default=["in_turn", "wave", "promise"])
    parser.add_argument("--rounds", type=int, default=5, help="each figure is the median of so many runs")
    arguments = parser.parse_args()
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    folder = arguments.checkout.resolve()
    python_of(folder)  # A wrong path fails now, and not after this checkout has trained.
    show_machine()
    for scale in arguments.scale:
        checkouts = [this_checkout(scale), other_checkout(folder, retailer(scale))]
        timings = take_turns(checkouts, scale, arguments.measure, arguments.rounds)
        rows = [compare(what, here, there) for what, (here, there) in timings.items()]
        show(f"Beside {folder}, at the {scale} scale. Below a ratio of 1, this checkout is faster", COLUMNS, rows)
        keep(f"beside-{scale}", rows)


if __name__ == "__main__":
    main()
