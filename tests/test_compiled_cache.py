"""Compiled code is loaded from the cache exactly when nothing that it was made from has changed."""

import importlib
import os
import subprocess
import sys
import time

import pytest

SOURCES = {
    "terms": """
from enum import IntEnum
from typing import NamedTuple

FEE = 2 + 3
OTHER = 1

class Zone(IntEnum):
    NEAR = 0

class Box(NamedTuple):
    weight: int
    length: int
""",
    "tariff": """
import numpy as np

import terms
from shipcast.arrays import inlined
from terms import FEE, Zone

BANDS = np.array([10, 20])

@inlined
def freight(box):
    return 100 * box.weight + BANDS[1] + FEE + terms.OTHER + Zone.NEAR

def describe(box):
    return "a box"
""",
    "packing": """
from shipcast.arrays import compiled
from tariff import freight

@compiled
def price(box):
    return freight(box)
""",
}


@pytest.fixture
def release(tmp_path, monkeypatch):
    """Installs the sources with an edit. Returns the price of a box, and whether its code came from the cache."""
    (source := tmp_path / "source").mkdir()
    monkeypatch.syspath_prepend(source)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "numba"))
    monkeypatch.setenv("SHIPCAST_HOME", str(tmp_path / "home"))

    def run(old="", new=""):
        assert any(old in text for text in SOURCES.values())
        for name, text in SOURCES.items():
            (source / f"{name}.py").write_text(text.replace(old, new))
        importlib.invalidate_caches()
        try:
            price = importlib.import_module("packing").price
            return price(sys.modules["terms"].Box(weight=1, length=2)), bool(price.stats.cache_hits)
        finally:
            for name in SOURCES:
                sys.modules.pop(name, None)

    return run


@pytest.mark.parametrize(
    ("old", "new", "price"),
    [
        ("100 * box", "300 * box", 326),
        ("2 + 3", "2 + 4", 127),
        ("OTHER = 1", "OTHER = 3", 128),
        ("NEAR = 0", "NEAR = 4", 130),
        ("[10, 20]", "[10, 30]", 136),
        ("weight: int\n    length: int", "length: int\n    weight: int", 126),
    ],
    ids=["a callee", "a constant", "a module's attribute", "an enum", "an array", "the order of fields"],
)
def test_a_change_in_another_file_is_never_missed(release, old, new, price):
    assert release() == (126, False)
    assert release(old, new) == (price, False)
    assert release() == (126, True)


def test_a_change_to_comments_or_plain_python_compiles_nothing(release):
    release()
    assert release("a box", "a parcel") == (126, True)
    assert release("@compiled", "# The price.\n@compiled") == (126, True)


def test_a_global_that_the_digest_cannot_describe_is_refused(release):
    with pytest.raises(TypeError, match="whose changes its cache would miss"):
        release("2 + 3", "object()")


def test_a_damaged_entry_is_compiled_again(release, tmp_path):
    release()
    for file in (tmp_path / "numba").rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:100])
    assert [release(), release()] == [(126, False), (126, True)]


def test_entries_that_are_no_longer_loaded_are_removed(release, tmp_path):
    from shipcast.compiling import cache

    def prices():
        return set((tmp_path / "numba").rglob("packing.price-*"))

    release("2 + 3", "7")
    (unused,) = prices()
    release()
    long_ago = time.time() - (cache.KEEP_DAYS + 1) * 86_400
    for file in prices():
        os.utime(file, (long_ago, long_ago))
    release()
    cache._remove_unused.cache_clear()  # as in a new process
    release("2 + 3", "8")
    assert len(prices()) == 2
    assert not unused.exists()


def test_the_cache_falls_back_to_the_home_and_says_so(release, tmp_path, caplog):
    (tmp_path / "numba").write_text("No folder can be made here, even by root.")
    assert [release(), release()] == [(126, False), (126, True)]
    assert caplog.text.count(f"Compiled code is kept in {tmp_path / 'home'}") == 1


def test_with_nowhere_to_write_the_code_runs_and_a_warning_names_the_remedy(release, tmp_path, caplog):
    for name in ("numba", "home"):
        (tmp_path / name).write_text("No folder can be made here, even by root.")
    assert [release(), release()] == [(126, False), (126, False)]
    assert caplog.text.count("Set NUMBA_CACHE_DIR") == 1


@pytest.mark.slow
def test_compiling_says_what_it_compiles_and_how_to_do_that_ahead(tmp_path):
    """A new process with an empty cache compiles one small function, and a second finds it there."""
    script = "import logging; logging.basicConfig(level=logging.INFO)\n"
    script += "from shipcast.calendars.timetable import is_among; is_among(0, 0)"
    first, second = (
        subprocess.run(
            [sys.executable, "-c", script], env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, capture_output=True
        )
        for _ in range(2)
    )
    assert b"Compiling the calendars." in first.stderr
    assert (first.stderr.count(b"`shipcast precompile`"), second.stderr) == (1, b"")
