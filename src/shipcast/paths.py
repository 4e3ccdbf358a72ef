"""Where shipcast keeps its state."""

import os
from pathlib import Path
from uuid import uuid4

from shipcast.errors import ShipcastError


def home_path() -> Path:
    """The folder `SHIPCAST_HOME`, by default `./.shipcast`, which may not exist."""
    return Path(os.environ.get("SHIPCAST_HOME") or ".shipcast").expanduser().resolve()


def home(*parts: str) -> Path:
    """Returns `home_path` or a subfolder, creating it if needed."""
    folder = home_path().joinpath(*parts)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ShipcastError(
            f"Cannot make {folder}: {error.strerror}. Set SHIPCAST_HOME to a folder that you can write to."
        ) from error
    return folder


def home_id() -> str:
    """Returns a name for this SHIPCAST_HOME that no other has, and that outlasts a restart."""
    file = home("locks") / "home-id"
    if not file.exists() or not file.read_text():
        file.write_text(f"shipcast-{uuid4().hex[:12]}")
    return file.read_text()
