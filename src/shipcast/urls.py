"""URLs in the settings: the environment variables in them, and the forms in which they may be shown."""

import os
import re
from urllib.parse import quote, unquote

from shipcast.errors import ShipcastError

VARIABLE = re.compile(r"\$\{([A-Za-z_][A-Za-z0-9_]*)\}")
SCHEME = re.compile(r"([A-Za-z][\w+.-]+)://")
SECRET_NAME = r"(?i:pass|pwd|secret|token|key|sig|credential|odbc_connect)"
"""A part of the name of a parameter whose value is a secret."""

_HIDDEN = "***"
_NO_PORT = re.compile(r"[^/?\[]*:(?!(\d*|\$\{\w+\})([/?]|$))")
_S3_LOGIN = re.compile(r"(?i)s3://([^/]*[:@]|.*\?[\w-]+=)")


def has_s3_login(url: str) -> bool:
    """Whether an S3 URL has a login or parameters. In any other, `@` is part of a key and `?` of a pattern."""
    return bool(_S3_LOGIN.match(url))


def redacted(url: str) -> str:
    """The URL without its login and its parameters. A text that is neither a URL nor a variable is hidden whole."""
    start = SCHEME.match(url) or VARIABLE.match(url)
    if start is None:
        return _HIDDEN
    if start[0].lower() == "s3://" and not has_s3_login(url):
        return url
    login, _, place = url[start.end() :].rpartition("@")
    # A bare `?` in a password, a bare `@` in a parameter or a port that is no number leaves no part surely harmless.
    if "?" in login or _NO_PORT.match(place):
        return start[0] + _HIDDEN
    return start[0] + place.partition("?")[0]


def scrubbed(text: str, url: str = "") -> str:
    """`text` with each URL in it redacted, and without any password or any other secret of `url`."""
    secrets = re.findall(r"://[^:/]*:(.*)@", url) + re.findall(rf"[?&][^=&]*{SECRET_NAME}[^=&]*=([^&]*)", url)
    for secret in sorted({*secrets, *map(unquote, secrets)} - {""}, key=len, reverse=True):
        text = text.replace(secret, _HIDDEN)
    text = re.sub(rf"{SCHEME.pattern}\S+", lambda found: redacted(found[0]), text)
    return re.sub(r"(?i)\b(password|pwd)(\s*=\s*)'*[^\s;]+", rf"\1\2{_HIDDEN}", text)


def expanded(url: str) -> str:
    """The URL with the value of each `${NAME}`. A value that is part of a login is escaped, so it may hold any sign."""

    def value(variable: re.Match[str]) -> str:
        if not (text := os.environ.get(variable[1], "").strip()):
            raise ShipcastError(
                f"the environment variable {variable[1]} is not set. Set it where shipcast runs, which for a "
                "scheduled run is where `shipcast up` or the worker starts."
            )
        is_login = re.fullmatch(r"[^/]*://[^/@]*", url[: variable.start()]) and "@" in url[variable.end() :]
        return quote(text, safe="") if is_login else text

    return VARIABLE.sub(value, url)
