"""shipcast with Prefect's and MLflow's own commands, and with servers that it did not start."""

import socket
import ssl
import subprocess
from http.server import BaseHTTPRequestHandler

import pytest

from tests.support import BIN, ROOT, shipcast_process
from tests.system.servers import free_port, http_server, running


def test_deploying_without_the_data_folder_is_refused(stack, new_site, tmp_path):
    command = [BIN / "prefect", "--no-prompt", "deploy", "--all", "--prefect-file", ROOT / "prefect.yaml"]
    with running(command, new_site().env | {"PREFECT_HOME": str(tmp_path)}, tmp_path / "log", tmp_path) as deploy:
        assert deploy.process.wait(240) != 0
        assert "Set SHIPCAST_DATA" in deploy.output
    assert stack.deployment("retrain/weekly")["parameters"]["data"] == str(stack.data)


def test_mlflow_run_works_in_the_home_of_its_caller(two_weeks, stack, tmp_path):
    """The home is named from the caller's folder, and has characters that a URL must quote."""
    site = two_weeks[0].copy_to(tmp_path / "100%20 sure?")
    command = [BIN / "mlflow", "run", ROOT / "mlflow", "--env-manager", "local", "-e", "retrain"]
    command += ["-P", f"data={stack.data}", "-P", "effort=quick"]
    with running(command, site.env | {"SHIPCAST_HOME": site.home.name}, tmp_path / "log", tmp_path) as run:
        assert run.process.wait(600) == 0, run.output
    assert "made version 2 already" in run.output


@pytest.mark.parametrize("trusted", [True, False])
def test_prefect_is_reached_through_a_private_certificate(trusted, retailer, watched, tmp_path):
    key, certificate, asked = tmp_path / "key.pem", tmp_path / "certificate.pem", []
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)

    class OnlyHealth(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200 if self.path == "/api/health" else 404)
            self.end_headers()

    with http_server(OnlyHealth, tls) as port:
        env = watched | {"PREFECT_API_URL": f"https://127.0.0.1:{port}/api", "SHIPCAST_HOME": str(tmp_path)}
        done = shipcast_process(
            "retrain", retailer, env=env | ({"SSL_CERT_FILE": str(certificate)} if trusted else {}), status=1
        )
    assert ("/api/health" in asked) == trusted
    assert ("does not answer" in done.stderr) == ("CERTIFICATE_VERIFY_FAILED" in done.stderr) == (not trusted)


def test_the_service_gives_up_on_an_mlflow_that_never_answers(retailer, watched, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        env = {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{silent.getsockname()[1]}", "SHIPCAST_HOME": str(tmp_path)}
        env["MLFLOW_HTTP_REQUEST_TIMEOUT"] = "1"
        command = [BIN / "shipcast", "serve", "--data", retailer, "--port", free_port()]
        with running(command, watched | env, tmp_path / "log") as service:
            service.wait_for("Check that it is running")
