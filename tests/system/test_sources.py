"""Whole flows on tables in PostgreSQL and in a bucket, whose secrets are written out in the settings."""

import json
import zipfile
from urllib.parse import parse_qs, quote_plus, urlsplit

import yaml
from mlflow import MlflowClient

from tests.remote.support import AT_ONCE, Warehouse, files_of, query, with_sources
from tests.support import json_lines
from tests.system.object_store import bucket, minio  # noqa: F401
from tests.system.postgres import postgres  # noqa: F401
from tests.system.servers import LIGHTER, until
from tests.system.sites import without_worker_processes


def contents(folder):
    """The bytes of each file, and of each member of an archive such as an oracle."""
    for file in filter(lambda path: path.is_file(), folder.rglob("*")):
        yield file, file.read_bytes()
        if zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as archive:
                yield from ((file, archive.read(name)) for name in archive.namelist())


def test_a_weekly_run_and_an_outage(site, stack, postgres, bucket, retailer, tmp_path):  # noqa: F811
    warehouse = Warehouse(postgres)
    warehouse.store("shipments", files_of(retailer)["shipments"])
    files = {file.stem: bucket.put(file.name, file) for file in retailer.glob("*.csv")}
    files["shipments"] = query("select * from shipments order by random()", warehouse.url)
    files["inventory"] = bucket.presigned("inventory.csv")
    data = with_sources(tmp_path / "data", files, **yaml.safe_load(LIGHTER), sources=AT_ONCE)

    with without_worker_processes():
        done = [site.run("retrain", data, "--json") for _ in range(2)]
    first, again = (json.loads(each.stdout) for each in done)
    assert (first["version"], again["version"], site.aliases()) == (1, 1, {"champion": 1})

    inputs = MlflowClient(site.uri).get_run(first["run_id"]).inputs.dataset_inputs
    digests = {each.dataset.name: each.dataset.digest for each in inputs if each.tags[0].value == "source"}
    assert len(digests) == len(files)
    assert f"rates from {bucket.url}/rates.csv" in digests
    name = f"shipments from the query on postgresql://{warehouse.url.rpartition('@')[2]}"
    assert len(digests[name]) == 32

    with postgres.stopped():
        done.append(site.run("refresh", data, status=1))
        done.append(site.run("route", data, "--data", data, "--log", site.home / "decisions"))
        done.append(site.run("forecast", retailer / "shipments.csv", "--json"))
    assert f"Error: Cannot fetch {name} in 2 tries: the database cannot be reached" in done[-3].stderr
    assert site.aliases() == {"champion": 1}
    assert len(json_lines(done[-1].stdout)) == 4_827
    until(lambda: any(name in event["payload"]["message"] for event in stack.events("run.failed")))

    (signature,) = (value for key, value in parse_qs(urlsplit(files["inventory"]).query).items() if "Signature" in key)
    written = [(each.args, (each.stdout + each.stderr).encode()) for each in done]
    written += [*contents(site.home), *contents(stack.home / "prefect")]
    assert any(b"the database cannot be reached" in text for _, text in contents(stack.home / "prefect"))
    for secret in (postgres.password, bucket.env["AWS_SECRET_ACCESS_KEY"], *signature, *map(quote_plus, signature)):
        assert [place for place, text in written if secret.encode() in text] == []
