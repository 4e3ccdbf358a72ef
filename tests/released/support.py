import pytest

ORDER = {
    "order_id": "A1",
    "lines": [{"sku": "SKU-00001", "quantity": 2}],
    "destination_zip": "10001",
    "ordered_at": "2026-09-01T10:00",
    "promised_date": "2026-09-04",
}
FREE_TO_GROW = ("flags", "notes")
"""Lists to which a later release may add."""


def assert_includes(now, then, ignore=("seconds",), path=()):
    """Every field of the released answer `then` is in `now` with its value. `now` may have further fields."""
    if isinstance(then, dict):
        for name in then.keys() - set(ignore):
            assert name in now, (*path, name)
            assert_includes(now[name], then[name], ignore, (*path, name))
    elif isinstance(then, list) and path and path[-1] in FREE_TO_GROW:
        assert set(then) <= set(now), path
    elif isinstance(then, list):
        assert len(now) == len(then), path
        for at, pair in enumerate(zip(now, then, strict=True)):
            assert_includes(*pair, ignore, (*path, at))
    else:
        assert now == (pytest.approx(then, abs=1e-6) if isinstance(then, float) else then), path
