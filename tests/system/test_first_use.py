import re
import shutil
import subprocess
import zipfile

import pytest

from tests.support import BIN, ROOT, process_environment


def test_the_walk_through_runs_as_written(new_site, tmp_path):
    """Its settings gain only what makes the run short."""
    page = (ROOT / "docs" / "your-own-data.md").read_text().partition("## Public data")[0]
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    script = "\n".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL))
    light = "training: {trials: 1}\nbacktest: {orders: 20, realisations: 5}\ncompute: {workers: 1}"
    script = script.replace("\nEND\n", f"\n{light}\nEND\n")
    env = process_environment(new_site().env)
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for expected in ("Passed", "is the champion", '"status": "optimal"', '"runner_up"'):
        assert expected in done.stdout
    assert re.findall(r'"order_id": "(#\d+)"', done.stdout) == ["#2998", "#3000"]


@pytest.mark.parametrize("links", [True, False])
def test_a_wheel_holds_the_flows_or_is_not_built(tmp_path, links):
    uv = shutil.which("uv", path=BIN) or pytest.skip("needs uv beside Python, as `make install` puts it")
    for name in ("src", "flows", "tasks"):
        shutil.copytree(
            ROOT / name, tmp_path / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__", "*.egg-info")
        )
    for name in ("pyproject.toml", "README.md", "prefect.yaml"):
        shutil.copy(ROOT / name, tmp_path)
    if not links:  # as git checks a link out where it cannot make one
        (link := tmp_path / "src" / "shipcast" / "flows").unlink()
        link.write_text("../../flows")
    done = subprocess.run(
        [uv, "build", "--wheel", "--no-build-isolation", "--offline", "--python", BIN / "python"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert (done.returncode == 0) == links, done.stderr
    if links:
        names = set(zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))).namelist())
        source = {str(file.relative_to(ROOT / "src")) for file in (ROOT / "src" / "shipcast").rglob("*.py")}
        assert (
            source
            | {
                f"shipcast/{name}"
                for name in ("flows/retrain.py", "flows/prefect.yaml", "tasks/data.py", "backtest/report.html.j2")
            }
            <= names
        )
