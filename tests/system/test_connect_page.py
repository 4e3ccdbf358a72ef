"""The page "Connect your order system", command by command in a shell."""

import json
import shutil

import pytest

from tests.support import ROOT
from tests.system.postgres import postgres  # noqa: F401
from tests.system.servers import free_port, running
from tests.test_docs import blocks

END = "=== end of a block ==="


def is_part_of(shown, answer):
    if isinstance(shown, dict):
        return all(name in answer and is_part_of(value, answer[name]) for name, value in shown.items())
    if isinstance(shown, list):
        return len(shown) == len(answer) and all(map(is_part_of, shown, answer))
    return shown == answer


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_the_page_leads_from_a_database_to_a_shipped_order(database, tmp_path, request):
    if not shutil.which("curl"):
        pytest.skip("needs curl")
    examples, port = shutil.copytree(ROOT / "docs/examples", tmp_path / "docs/examples"), free_port()
    assert blocks("connect.md", "yaml") == [(examples / "warehouse/shipcast.yaml").read_text()]
    commands = [each.replace("localhost:8000", f"127.0.0.1:{port}") for each in blocks("connect.md", "sh")]
    commands[1] = commands[1].replace("shipcast serve", f"shipcast serve --port {port}")
    env = {"SHIPCAST_HOME": str(tmp_path / "home"), "no_proxy": "127.0.0.1"}
    if database == "postgresql":
        server = request.getfixturevalue("postgres")
        env |= {"WAREHOUSE_URL": server.new_database(), "LEDGER_URL": server.new_database()}
        server.execute((examples / "warehouse.sql").read_text(), env["WAREHOUSE_URL"])
        commands[0] = "true\n"
    script = "".join(f"{command}echo '{END}'\n" for command in commands) + "kill %1; wait"
    with running(["bash", "-ec", script], env, tmp_path / "log", tmp_path) as shell:
        assert shell.process.wait(300) == 0, shell.output
    answers = [json.loads(output.splitlines()[-1]) for output in shell.output.split(END)[1:-1]]
    assert (answers[0]["stale"], answers[0]["ledger"]["problem"]) == (["model"], None)
    for shown, answer in zip(blocks("connect.md", "json"), answers[1:], strict=True):
        assert is_part_of(json.loads(shown), answer), answer
