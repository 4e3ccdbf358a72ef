"""The commands `models list`, `models promote` and `models rollback`."""

import json
from typing import Annotated

from typer import Argument, Typer

from shipcast.cli.options import Json

app = Typer(help="List, promote and roll back model versions.", no_args_is_help=True, rich_markup_mode=None)


@app.command("list")
def list_versions(as_json: Json = False) -> None:
    """List every registered version, newest first."""
    from shipcast.registry.versions import versions
    from shipcast.reporting.tables import TextColumn, TextTable

    rows = [version.to_json() for version in versions()]
    if as_json:
        print(json.dumps(rows, indent=2))
    elif rows:
        names = ("aliases", "refreshes", "family", "cut", "crps", "decision", "data", "created")
        shown = [
            row | {"aliases": ", ".join(row["aliases"]), "data": "synthetic" if row.get("synthetic") == "true" else ""}
            for row in rows
        ]
        print(TextTable.of([TextColumn("version", "version", "d"), *(TextColumn(name, name) for name in names)], shown))
    else:
        print("No model version is registered yet. Run `shipcast retrain DATA`.")


@app.command()
def promote(
    version: Annotated[int, Argument(metavar="VERSION", help="A version number from `shipcast models list`.")],
    as_json: Json = False,
) -> None:
    """Make a version the champion, without comparing it with the current one."""
    from shipcast.registry.versions import promote

    promote(version)
    _show_champion(version, as_json)


@app.command()
def rollback(as_json: Json = False) -> None:
    """Swap the champion with the one from before the last retraining or promotion by hand."""
    from shipcast.registry.versions import rollback

    _show_champion(rollback(), as_json)


def _show_champion(version: int, as_json: bool) -> None:
    print(json.dumps({"champion": version}) if as_json else f"Version {version} is the champion.")
