"""The model that is logged to MLflow describes itself, and loads without shipcast."""

import json
import os
import re
import subprocess
import sys
import sysconfig

import mlflow.pyfunc
import polars as pl
import pytest
from mlflow.pyfunc.scoring_server import invocations

from shipcast.forecast.store import save_oracle
from shipcast.registry.model_folder import write_model
from tests.support import history, train

pytestmark = pytest.mark.slow

ELSEWHERE = """
import sys, mlflow.pyfunc
model = mlflow.pyfunc.load_model(sys.argv[1])
print(model.predict(model.input_example).to_json(orient="records", double_precision=15))
assert "shipcast.zip" in sys.modules["shipcast"].__file__
"""


@pytest.fixture(scope="module")
def folder(evaluation, tmp_path_factory):
    folder = tmp_path_factory.mktemp("logged") / "model"
    write_model(folder, {"oracle": evaluation.trained.oracles["forest"]})
    return folder


@pytest.fixture(scope="module")
def model(folder):
    return mlflow.pyfunc.load_model(str(folder))


def test_the_signature_describes_the_answer_to_the_example(model):
    answer = model.predict(model.input_example)
    assert list(answer.columns) == model.metadata.get_output_schema().input_names()
    assert (answer["order_id"][0], answer["error"][0]) == ("000123", None)
    assert model.predict(pl.from_pandas(model.input_example)).equals(answer)


def test_every_requirement_is_pinned(folder):
    lines = (folder / "requirements.txt").read_text().splitlines()
    assert all(re.fullmatch(r"[\w-]+==[\w.+]+", line) for line in lines)
    names = {line.partition("==")[0] for line in lines}
    assert {"mlflow", "polars", "llvmlite"} <= names
    assert not {"shipcast", "pytest"} & names


def test_it_loads_where_shipcast_is_not_installed(folder, model, tmp_path):
    """With -S, Python finds the dependencies but does not follow the editable install to the checkout."""
    env = os.environ | {"PYTHONPATH": sysconfig.get_path("purelib"), "XDG_CACHE_HOME": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-S", "-c", ELSEWHERE, folder], env=env, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)[0]["deviation"] == pytest.approx(model.predict(model.input_example)["deviation"][0])


def test_a_location_keeps_its_leading_zeros_in_a_csv_request(tmp_path):
    save_oracle(train(history([0, 1] * 50, location="007"), tmp_path, ["forest"])["forest"], tmp_path / "oracle")
    write_model(tmp_path / "model", {"oracle": tmp_path / "oracle"})
    request = b"order_id,location,carrier,ordered_at,promised_date\nA,007,ground,2026-05-01,2026-05-05\n"
    answer = invocations(request, "text/csv", mlflow.pyfunc.load_model(str(tmp_path / "model")), None).response
    assert json.loads(answer)["predictions"][0]["location"] == "007"


def test_a_bad_row_is_served_as_valid_json(model):
    (good,) = model.input_example.to_dict("records")
    request = json.dumps({"dataframe_records": [good, good | {"promised_date": "soon"}]})
    answer = invocations(request, "application/json", model, None).response
    first, second = json.loads(answer, parse_constant=pytest.fail)["predictions"]
    assert (first["order_id"], first["error"], second["mean"]) == ("000123", None, None)
