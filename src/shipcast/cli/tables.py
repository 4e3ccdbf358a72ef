"""The commands `generate`, `init` and `validate`."""

import json
import logging
from itertools import count
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from shipcast.cli.options import AsOf, Config, Data, Json, Release, Seed
from shipcast.cli.output import show
from shipcast.enums import Scale

log = logging.getLogger(__name__)


def generate(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write the tables to.")],
    scale: Annotated[Scale, Option(help="5,000, 60,000 or 1.7 million order lines.")] = "demo",
    seed: Seed = 0,
    release: Release = None,
    as_json: Json = False,
) -> None:
    """Write the tables of a synthetic retailer."""
    from shipcast.synthetic.generate import generate

    log.info("Generating a synthetic retailer at %s scale", scale)
    rows = generate(folder, scale, seed, release=release)
    counts = ", ".join(f"{count:,} {name}" for name, count in rows.items())
    print(
        json.dumps({"synthetic": True, "folder": str(folder), "rows": rows})
        if as_json
        else f"Wrote a synthetic retailer to {folder}. Rows: {counts}."
    )


def init(
    data: Data,
    force: Annotated[bool, Option("--force", help="Replace the settings, and keep a copy of them.")] = False,
) -> None:
    """Write a commented shipcast.yaml for the files at DATA."""
    from shipcast.errors import ShipcastError
    from shipcast.settings import SETTINGS_FILE, load_settings
    from shipcast.starter.draft import draft_settings, what_is_missing

    file = (data if data.is_dir() else data.parent) / SETTINGS_FILE
    if file.exists() and not force:
        raise ShipcastError(f"{file} exists. Edit it, or give --force to replace it and keep a copy.")
    text, found = draft_settings(data)
    if file.exists():
        copies = (file.with_name(f"shipcast.old-{number}.yaml") for number in count(1))
        found.append(f"The earlier settings are now {file.rename(next(copy for copy in copies if not copy.exists()))}.")
    file.write_text(text, "utf-8")
    print(*found, f"Wrote {file}. Check its guesses.", sep="\n")
    for message in what_is_missing(data, load_settings(None, data)):
        print(f"\nStill to settle: {message}")


def validate(
    data: Data,
    as_of: AsOf = None,
    set_aside: Annotated[
        Path | None, Option(metavar="FILE.csv", help="List each row that is not kept, with its reason.")
    ] = None,
    config: Config = None,
    as_json: Json = False,
    verbose: Annotated[bool, Option("--verbose", help="Show the routine remarks too.")] = False,
) -> None:
    """Read, clean and check the tables."""
    from shipcast.errors import ShipcastError
    from shipcast.ingest.reader.table_files import find_files
    from shipcast.network import review
    from shipcast.reporting.tables import to_csv
    from shipcast.settings import load_settings

    try:
        settings = load_settings(config, data)
        dataset, result = review.validate(data, settings, as_of.date() if as_of else None)
    except ShipcastError as error:
        if as_json:
            print(json.dumps({"ok": False, "tables": {}, "carriers": {}, "error": str(error)}, indent=2))
        raise
    if set_aside is not None:
        if set_aside.resolve() in {
            source.path.resolve() for parts in find_files(data, settings).tables.listed.values() for source in parts
        }:
            raise ShipcastError(f"{set_aside} is one of the input tables. Give --set-aside another file name.")
        set_aside.write_text(to_csv(dataset.set_aside), "utf-8")
    if verbose and not as_json:
        print(result.text(verbose=True))
    else:
        show(result, as_json)
    result.raise_if_failed()
