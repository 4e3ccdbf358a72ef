"""A real S3-compatible server on loopback. Import the fixtures `minio` and `bucket` to use it."""

import os
import secrets
import shutil
from itertools import count
from pathlib import Path

import pytest

from tests.support import BIN
from tests.system.servers import answers, free_port, running

_QUIET = {"MINIO_UPDATE": "off", "MINIO_CALLHOME_ENABLE": "off", "MINIO_BROWSER": "off"}
_NUMBERS = count(1)


class Bucket:
    """`env` has the variables by which shipcast reaches it, and nothing else of Amazon's."""

    def __init__(self, env):
        import boto3

        self.env, self.name, self.port = env, f"shop-{next(_NUMBERS)}", int(env["AWS_ENDPOINT_URL"].rpartition(":")[2])
        self.url, self.client = f"s3://{self.name}", boto3.Session().client("s3")
        self.client.create_bucket(Bucket=self.name)

    def put(self, key, content):
        """Stores text, bytes or a file, and returns its URL."""
        body = content.read_bytes() if isinstance(content, Path) else content
        self.client.put_object(Bucket=self.name, Key=key, Body=body)
        return f"{self.url}/{key}"

    def presigned(self, key):
        return self.client.generate_presigned_url("get_object", {"Bucket": self.name, "Key": key})


@pytest.fixture(scope="session")
def minio(tmp_path_factory):
    """The variables for a client of a new server. `.ci/run` installs the program in the virtual environment."""
    program = shutil.which("minio", path=BIN.parent / "minio" / "bin") or shutil.which("minio")
    if program is None:
        pytest.skip("needs MinIO")
    pytest.importorskip("boto3")
    folder, address = tmp_path_factory.mktemp("minio"), f"127.0.0.1:{free_port()}"
    user, password = f"user{secrets.token_hex(6)}", secrets.token_hex(16)
    command = [program, "server", "--quiet", "--address", address, "--certs-dir", folder / "certs", folder / "data"]
    login = {"MINIO_ROOT_USER": user, "MINIO_ROOT_PASSWORD": password}
    with running(command, _QUIET | login, folder / "log") as server:
        server.wait_for(lambda: answers(f"http://{address}/minio/health/cluster"))
        yield {
            "AWS_ENDPOINT_URL": f"http://{address}",
            "AWS_ACCESS_KEY_ID": user,
            "AWS_SECRET_ACCESS_KEY": password,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }


@pytest.fixture
def bucket(minio, monkeypatch):
    """An empty bucket, with this process's environment set for it."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in minio.items():
        monkeypatch.setenv(name, value)
    return Bucket(minio)
