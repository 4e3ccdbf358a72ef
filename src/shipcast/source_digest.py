"""A digest of shipcast's own code, so that results cached by other code are not reused."""

import hashlib
import os
from functools import cache
from pathlib import Path


@cache
def source_digest() -> str:
    """Returns the SHA-256 of the package's Python files, which is the same in a checkout and in a wheel."""
    package = Path(__file__).parent
    # In a checkout `flows` and `tasks` are symbolic links, which `Path.rglob` does not follow.
    files = [file for folder, _, _ in os.walk(package, followlinks=True) for file in Path(folder).glob("[!.]*.py")]
    digest = hashlib.sha256()
    for file in sorted(files):
        digest.update(file.relative_to(package).as_posix().encode())
        digest.update(hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()
