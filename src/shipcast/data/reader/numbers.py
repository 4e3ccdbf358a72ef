"""Numbers as people write them: with a decimal comma, thousands separators or a currency sign."""

import polars as pl

_GROUPED = {
    "point": r"^[+-]?([1-9]\d{0,2}(,\d{2,3})*,\d{3}|\d*)(\.\d*)?([eE][+-]?\d+)?$",
    "comma": r"^[+-]?([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d*)?([eE][+-]?\d+)?$",
}


def decimal_marks(text: pl.Series) -> tuple[set[str], str | None]:
    """The marks (`point`, `comma`) that values of `text` prove, and a value that the choice of mark would change.

    `1.234` alone is no cause for doubt, as it is how programs write numbers; `1,234` is.
    """
    bare = _bare(text.drop_nulls().unique(maintain_order=True))
    point, comma = (bare.str.contains(pattern) for pattern in _GROUPED.values())
    proven = {mark for mark, only in (("point", point & ~comma), ("comma", comma & ~point)) if only.any()}
    doubtful = bare.filter(point & comma & bare.str.contains(",", literal=True))
    return proven, (doubtful[0] if len(doubtful) else None)


def parse_numbers(text: pl.Series, decimal: str) -> pl.Series:
    """Floats; null where a value is no finite number written with that decimal mark."""
    values = text.cast(pl.Float64, strict=False)
    if decimal == "comma" or values.null_count() > text.null_count():
        bare = _bare(text)
        digits = bare.str.replace_all("," if decimal == "point" else ".", "", literal=True).str.replace(",", ".")
        values = digits.cast(pl.Float64, strict=False).set(~bare.str.contains(_GROUPED[decimal]).fill_null(False), None)
        percent = text.str.ends_with("%").fill_null(False)
        values = values.zip_with(~percent, values / 100)
    return values.set(~values.is_finite().fill_null(True), None)


def _bare(text: pl.Series) -> pl.Series:
    return (
        text.str.replace_all(r"R\$|US\$|USD|EUR|GBP|[\p{Sc}\s'\x{2019}]|%$", "")
        .str.replace(r"^\((.*)\)$", "-$1")
        .str.replace(r"^\x{2212}", "-")
    )
