"""The alert that docs/operations.md describes, sent to a receiver on loopback."""

import json
import re
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler

import httpx

from tests.support import ROOT
from tests.system.servers import http_server

(BODY,) = re.findall(r"^\{\{ event.*", (ROOT / "docs" / "operations.md").read_text(), re.MULTILINE)


@contextmanager
def alerts(stack):
    """Sets up the documented automation with a Mattermost block. Yields a function that finds the messages sent."""
    received = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"])
            self.send_response(200)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with http_server(Receiver) as port:
        kind = stack.api("block_types/slug/mattermost-webhook")["id"]
        schema = stack.api("block_schemas/filter", {"block_schemas": {"block_type_id": {"any_": [kind]}}})[0]["id"]
        data = {"hostname": "127.0.0.1", "port": port, "token": "token"}
        block = stack.api(
            "block_documents/", {"name": f"to-{port}", "data": data, "block_type_id": kind, "block_schema_id": schema}
        )
        trigger = {"type": "event", "posture": "Reactive", "expect": ["shipcast.*", "prefect.flow-run.Crashed"]}
        action = {"type": "send-notification", "block_document_id": block["id"], "body": BODY}
        automation = stack.api("automations/", {"name": f"to-{port}", "trigger": trigger, "actions": [action]})
        yield lambda *words: [text for text in received if all(word in text for word in words)]
        with suppress(httpx.ConnectError):
            httpx.delete(f"{stack.prefect}/api/automations/{automation['id']}")
