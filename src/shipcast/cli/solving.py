"""The `solve` command."""

import codecs
import io
import os
from pathlib import Path
from typing import Annotated

from typer import Argument

from shipcast.cli.options import Config, Engine, Method, TimeLimit
from shipcast.cli.output import print_plans


def solve(
    file: Annotated[Path, Argument(metavar="FILE.jsonl", help="Priced orders, one a line; - for standard input.")],
    method: Method = None,
    engine: Engine = None,
    time_limit: TimeLimit = None,
    config: Config = None,
) -> None:
    """Plan priced orders that carry their own forecasts. Needs no model."""
    from shipcast.optimisation.jsonl import solve_lines
    from shipcast.settings import load_settings

    settings = load_settings(config)
    routing = settings.routing.with_overrides(method=method, engine=engine, time_limit=time_limit)
    with os.fdopen(0, "rb") if str(file) == "-" else file.open("rb") as raw:
        wide = raw.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        plans = solve_lines(io.TextIOWrapper(raw, "utf-16") if wide else raw, routing, settings.packing)
        print_plans(plans)
