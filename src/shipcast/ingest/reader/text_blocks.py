"""Decodes a text file a block at a time, so that it is never in memory whole."""

import codecs
import gzip
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

BLOCK_BYTES = 2**24
MAX_LINE_CHARACTERS = 2**27
"""No row is as long. The limit keeps a file without line ends from filling the memory."""

_INVALID_BYTE = "[\udc80-\udcff]"  # how "surrogateescape" represents a byte that is not valid UTF-8
_BYTE_ORDER_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_TELLING_CHARACTERS = 2**22
"""So many characters tell UTF-8 with stray bytes from Windows-1252."""
_FENCE_CHARACTERS = 8
"""A closing code fence lies within so many characters of the end."""


def read_blocks(path: Path, encoding: str | None) -> tuple[Iterator[str], tuple[str, ...]]:
    """The file's text with plain line ends, and any warning on its encoding.

    Every block but the last ends with a line. `encoding` applies only to text that is not Unicode.
    """
    texts, warnings = _decode(path, encoding)
    return _whole_lines(_with_plain_line_ends(texts)), warnings


def _bytes(path: Path, size: int) -> Iterator[bytes]:
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        while block := file.read(size):
            yield block


def _decoded(path: Path, encoding: str, errors: str = "strict") -> Iterator[str]:
    try:
        yield from codecs.iterdecode(_bytes(path, BLOCK_BYTES), encoding, errors)
    except UnicodeDecodeError as error:  # Its own message gives a position within the block.
        raise UnicodeError(f"it is not valid {encoding} ({error.reason})") from error


def _decode(path: Path, encoding: str | None) -> tuple[Iterator[str], tuple[str, ...]]:
    start = next(_bytes(path, 4), b"")
    for mark, marked_encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return _decoded(path, marked_encoding), ()
    if b"\0" in start[:2]:  # UTF-16 without a byte order mark
        return _decoded(path, "utf-16-le" if start[0] else "utf-16-be"), ()
    if _is_utf8(path):
        return _decoded(path, "utf-8"), ()
    if encoding:
        return _decoded(path, encoding), ()
    if _is_mostly_utf8(path):
        texts = _decoded(path, "utf-8", "surrogateescape")
        return _as_windows_1252(texts), ("UTF-8 with stray bytes, which are read as Windows-1252",)
    texts = _decoded(path, "ascii", "surrogateescape")
    return _as_windows_1252(texts), ("not UTF-8, so read as Windows-1252; set `encoding` if letters look wrong",)


def _is_utf8(path: Path) -> bool:
    try:
        for _ in _decoded(path, "utf-8"):
            pass
    except UnicodeError:
        return False
    return True


def _is_mostly_utf8(path: Path) -> bool:
    """Whether most of the characters at the start that are not ASCII are valid UTF-8."""
    start = next(_bytes(path, 4 * _TELLING_CHARACTERS)).decode("utf-8", "surrogateescape")[:_TELLING_CHARACTERS]
    invalid_bytes = len(re.findall(_INVALID_BYTE, start))
    return len(re.findall(r"[^\x00-\x7f]", start)) > 2 * invalid_bytes or not invalid_bytes


def _as_windows_1252(texts: Iterable[str]) -> Iterator[str]:
    """Reads the bytes that were left undecoded."""
    try:
        for text in texts:
            yield re.sub(_INVALID_BYTE, lambda byte: byte[0].encode("utf-8", "surrogateescape").decode("cp1252"), text)
    except UnicodeDecodeError as error:
        raise UnicodeError("it is neither UTF-8 nor Windows-1252. Name its `encoding` in shipcast.yaml") from error


def _with_plain_line_ends(texts: Iterable[str]) -> Iterator[str]:
    """Also without a byte order mark, an end-of-file mark, and the nulls with which fixed-width exports pad cells."""

    def plain(text: str) -> str:
        if "\r" in text:  # Looking for one character is much quicker than for several.
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        return text.replace("\0", "")

    held, has_begun = "", False  # What is held means one thing or another, by what follows it.
    for block in texts:
        text = held + block if has_begun else block.lstrip("\ufeff")
        has_begun = has_begun or bool(text)
        settled = text.rstrip("\r\x1a")
        held = text[len(settled) :]
        yield plain(settled)
    yield plain(held.rstrip("\x1a"))


def _whole_lines(texts: Iterable[str]) -> Iterator[str]:
    rest = ""
    for text in texts:
        rest += text
        if end := rest.rfind("\n", 0, max(len(rest) - _FENCE_CHARACTERS, 0)) + 1:
            yield rest[:end]
            rest = rest[end:]
        if len(rest) > MAX_LINE_CHARACTERS:
            raise UnicodeError(f"it has a line of over {MAX_LINE_CHARACTERS:,} characters")
    if rest[-_FENCE_CHARACTERS:].rstrip().endswith("\n```"):  # The table was copied from a page, with its code fence.
        rest = rest.rstrip().removesuffix("```")
    yield rest
