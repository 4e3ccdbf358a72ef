"""Entries of `files` that are queries or URLs, and the secrets in them."""

import traceback

import pytest

from shipcast.errors import ShipcastError
from shipcast.settings import load_settings
from shipcast.urls import expanded
from tests.remote.support import query, read, with_sources

SECRET = "hunter2"


def loaded(folder, text):
    (folder / "shipcast.yaml").write_text(text)
    return load_settings(None, folder)


def test_a_variable_needs_no_quotes_between_braces(tmp_path):
    settings = loaded(
        tmp_path,
        """
        files:
          shipments: {query: "select '${KEPT}', '{}' from t", database: ${WAREHOUSE_URL}}
          inventory: [{database: postgresql://me:${PASSWORD}@db/shop, query: select 1}, ${STOCK_URL}]
        defaults: {rates: {currency: $}}
        """,
    )
    (shipments,), (stock, more) = settings.files["shipments"], settings.files["inventory"]
    assert (shipments.query, shipments.database) == ("select '${KEPT}', '{}' from t", "${WAREHOUSE_URL}")
    assert (stock.database, more.file) == ("postgresql://me:${PASSWORD}@db/shop", "${STOCK_URL}")
    assert settings.defaults == {"rates": {"currency": "$"}}


def test_a_password_from_a_variable_may_hold_any_sign(monkeypatch):
    monkeypatch.setenv("PASSWORD", "a@b/c?")
    monkeypatch.setenv("HOST", "db:5432")
    assert expanded("postgresql://me:${PASSWORD}@${HOST}/shop") == "postgresql://me:a%40b%2Fc%3F@db:5432/shop"


def test_an_unset_variable_is_named(data):
    with pytest.raises(ShipcastError, match=r"inventory from the query on \$\{NO_URL\}: .* NO_URL is not set"):
        read(with_sources(data, {"inventory": query("select 1", "${NO_URL}")}))


@pytest.mark.parametrize(
    "entry",
    [
        query("select 1", f"postgresql://me:{SECRET}@db/shop"),
        query("select 1", f"postgresql://me:a@{SECRET}/b?{SECRET}@db/shop"),
        query("select 1", f"postgresql://db/shop?password=a@{SECRET}"),
        query("select 1", f"host=db password={SECRET}"),
        query(f"select * from dblink('host=db password={SECRET}', 'select 1') t(a int)"),
        f"https://shop.example/stock.csv?X-Amz-Signature={SECRET}",
        f"s3://me:a/{SECRET}@shop/stock.csv",
        f"s3://shop/stock.csv?Signature={SECRET}",
    ],
)
def test_a_secret_in_the_settings_is_never_shown(data, entry):
    card = {"what_if": {"rates": entry}}
    settings = load_settings(None, with_sources(data, {"inventory": entry, "rates": "card.csv"}, backtest=card))
    names = [each.shown for each in settings.remote_entries]
    assert len(names) == 2
    assert SECRET not in f"{settings!r} {settings.model_dump()} {settings.model_dump_json()} {names}"
    assert settings.reading.model_dump(exclude_defaults=True) == {"files": {"rates": ({"file": "card.csv"},)}}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("{database: 'postgresql://me:SECRET@db/shop'}", "a `query` and its `database`"),
        ("{query: select 1, file: a.csv, database: 'postgresql://me:SECRET@db/shop'}", "either a `file`"),
        ("{query: select 1, postgresql://me:SECRET@db/shop}", "Bad setting"),
        ("{query: select 1, database: 'sqlite:///a.db', password: SECRET}", "Put it in the environment"),
        ("{query: select 1, database: 'postgresql://me:SECRET@db'", "line 1, column"),
        ("{query: select 1, database: 'postgresql://me:a@SECRET@127.0.0.1:1/shop'}", "%40"),
        ("{query: select 1, database: 'postgresql://me:SECRET/shop'}", "is no URL"),
        ("{query: select 1, database: 'nosuch://me:SECRET@127.0.0.1:1/shop'}", "driver is not installed"),
        ("'s3://me:SECRET@shop/stock.csv'", "AWS_ACCESS_KEY_ID"),
        ("'ftp://me:SECRET@127.0.0.1/stock.csv'", "Write s3://bucket/key"),
        ("'http://127.0.0.1:1/my stock.csv?sig=SECRET'", "%20"),
    ],
)
def test_a_mistake_is_told_without_its_secret(tmp_path, entry, message):
    (tmp_path / "shipcast.yaml").write_text(f"files: {{inventory: {entry.replace('SECRET', SECRET)}}}")
    with pytest.raises(ShipcastError, match=message) as raised:
        read(tmp_path)
    assert SECRET not in "".join(traceback.format_exception(raised.value))
