"""The objects at a URL: those of an S3 bucket, or one file on the web, such as a presigned URL names."""

import base64
import os
import re
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from email.utils import parsedate_to_datetime
from fnmatch import fnmatchcase
from functools import partial
from http.client import HTTPException
from ssl import SSLError
from typing import Any, BinaryIO
from urllib.parse import unquote, urlsplit

from shipcast.errors import ShipcastError
from shipcast.remote.attempts import CONNECT_SECONDS, Fault
from shipcast.urls import has_s3_login, scrubbed

_SILENT_SECONDS = 60
"""A transfer that sends nothing for so long has stalled."""
_PASSING_STATUSES = (404, 408, 412, 429)
"""The client errors that may pass: the object is yet to come or has just been replaced, or the store is busy."""
_WILDCARD = re.compile(r"[*?\[]")


@dataclass(frozen=True)
class StoredObject:
    """An object as its store describes it. A web server need not give the last three."""

    name: str  # for messages, so without secrets
    key: str
    below: str  # the part of the key that follows the entry's folder, which is empty if the entry is this very key
    open: Callable[[], BinaryIO]
    size: int | None
    modified: datetime | None
    etag: str | None


@contextmanager
def objects_at(url: str, name: str) -> Iterator[list[StoredObject]]:
    """Yields the objects, which can be read until the block ends. `name` is the URL as it may be shown."""
    scheme = url.partition("://")[0].lower()
    if scheme not in ("s3", "http", "https"):
        raise ShipcastError("it is no URL of an object store. Write s3://bucket/key, or an https:// URL.")
    with _in_bucket(url) if scheme == "s3" else _on_the_web(url, name) as objects:
        yield objects


@contextmanager
def _in_bucket(url: str) -> Iterator[list[StoredObject]]:
    if has_s3_login(url):
        raise ShipcastError(
            "an s3:// URL takes no login and no parameters. Set AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and, for "
            "another store than Amazon's, AWS_ENDPOINT_URL."
        )
    try:
        import boto3
        from botocore import exceptions
        from botocore.config import Config
        from urllib3.exceptions import HTTPError
    except ImportError:
        raise ShipcastError(
            'boto3 is not installed. Install shipcast\'s extra `s3`, as in `pip install ".[s3]"`.'
        ) from None
    bucket, _, key = url.partition("://")[2].partition("/")
    config = Config(connect_timeout=CONNECT_SECONDS, read_timeout=_SILENT_SECONDS, retries={"total_max_attempts": 1})
    try:
        client = boto3.Session(region_name=os.environ.get("AWS_REGION") or None).client("s3", config=config)
        yield _listed(client, bucket, key)
        return
    except exceptions.ClientError as error:
        remedy = "Check the bucket's name, the AWS_* variables and their right to list and read it."
        failure = _refusal(error.response["ResponseMetadata"]["HTTPStatusCode"], str(error), remedy)
    except exceptions.ConnectionError as error:
        failure = Fault(f"the store cannot be reached ({_cause(error)}). Check that it is up, and AWS_ENDPOINT_URL.")
    except (
        HTTPError,
        exceptions.HTTPClientError,
        exceptions.IncompleteReadError,
        exceptions.FlexibleChecksumError,
    ) as error:
        failure = Fault(f"the transfer was cut short ({_cause(error)}). Check the store and the network.")
    except (exceptions.BotoCoreError, ValueError) as error:
        failure = ShipcastError(f"{_cause(error)}. Check the URL, and the AWS_* variables such as AWS_ACCESS_KEY_ID.")
    raise failure  # Out here it has no link to the client's error.


def _listed(client: Any, bucket: str, key: str) -> list[StoredObject]:
    """The object `key` or, if there is none, those in the folder `key` or those that match it as a pattern."""

    def described(key: str, below: str, size: int, facts: dict[str, Any]) -> StoredObject:
        get = partial(client.get_object, Bucket=bucket, Key=key, IfMatch=facts["ETag"])
        name = f"s3://{bucket}/{key}"
        return StoredObject(name, key, below, lambda: get()["Body"], size, facts["LastModified"], facts["ETag"])

    if key and not key.endswith("/"):
        try:
            facts = client.head_object(Bucket=bucket, Key=key)  # This needs no right to list.
            return [described(key, "", facts["ContentLength"], facts)]
        except client.exceptions.ClientError as error:
            if error.response["ResponseMetadata"]["HTTPStatusCode"] not in (400, 403, 404):
                raise
    is_folder = key.endswith("/") or not _WILDCARD.search(key)
    pattern = f"{key.rstrip('/')}/**".lstrip("/") if is_folder else key
    prefix = _WILDCARD.split(pattern)[0]
    pages = client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix)
    return [
        described(facts["Key"], facts["Key"][prefix.rfind("/") + 1 :], facts["Size"], facts)
        for page in pages
        for facts in page.get("Contents", ())
        if not facts["Key"].endswith("/") and _matches(facts["Key"].split("/"), pattern.split("/"))
    ]


def _matches(parts: list[str], pattern: list[str]) -> bool:
    """As a shell matches a path: `*` stays within a folder, and `**` stands for any number of them."""
    if not pattern:
        return not parts
    if pattern[0] == "**":
        return any(_matches(parts[skipped:], pattern[1:]) for skipped in range(len(parts) + 1))
    return bool(parts) and fnmatchcase(parts[0], pattern[0]) and _matches(parts[1:], pattern[1:])


@contextmanager
def _on_the_web(url: str, name: str) -> Iterator[list[StoredObject]]:
    """This uses urllib, as httpx logs each URL in full. A presigned URL allows GET alone, so there is no HEAD."""
    with ExitStack() as stack:
        try:
            response = stack.enter_context(urllib.request.urlopen(_web_request(url), timeout=_SILENT_SECONDS))
            size, saved, etag = map(response.headers.get, ("Content-Length", "Last-Modified", "ETag"))
            key, modified = unquote(urlsplit(url).path), parsedate_to_datetime(saved) if saved else None
            yield [StoredObject(name, key, "", lambda: response, int(size) if size else None, modified, etag)]
            return
        except urllib.error.HTTPError as error:
            failure = _refusal(error.code, f"HTTP {error.code}", "Check the URL, and that it has not expired.")
        except urllib.error.URLError as error:
            failure = Fault(f"the server cannot be reached ({_cause(error.reason, url)}). Check it, and the URL.")
        except ValueError:  # Its message would quote the URL.
            failure = ShipcastError("the URL is not valid. Check it, and write any space in it as %20.")
        except (HTTPException, ConnectionError, TimeoutError, SSLError) as error:
            failure = Fault(f"the transfer was cut short ({type(error).__name__}). Check the server and the network.")
    raise failure


def _web_request(url: str) -> urllib.request.Request:
    parts = urlsplit(url)
    login, _, host = parts.netloc.rpartition("@")
    if re.search(r"\s", url) or parts.port == 0:  # Reading the port raises if it is no number.
        raise ValueError
    request = urllib.request.Request(parts._replace(netloc=host).geturl())
    if login:
        request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(unquote(login).encode()).decode()}")
    return request


def _refusal(status: int, cause: str, remedy: str) -> ShipcastError:
    kind = Fault if status >= 500 or status in _PASSING_STATUSES else ShipcastError
    return kind(f"the store refused ({_cause(cause)}). {remedy}")


def _cause(error: object, url: str = "") -> str:
    """Some errors quote a header, so the keys are taken out too."""
    text = scrubbed(str(error), url)
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"):
        if secret := os.environ.get(name, "").strip():
            text = text.replace(secret, "***")
    return text.strip().partition("\n")[0].rstrip(".")[:300]
