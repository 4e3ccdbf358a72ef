"""Loaded into every Python process of the system tests: records each address, and refuses all but loopback."""

import gc
import os
import sys
from functools import partial

_LOCAL = {"127.0.0.1", "::1", "localhost", "", None}


def _watch(file, event, arguments):
    if event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event == "socket.getaddrinfo":
        host = arguments[0].decode() if isinstance(arguments[0], bytes) else arguments[0]
    else:
        return
    local = host in _LOCAL or host == os.uname().nodename
    if not local or event == "socket.connect":
        with open(file, "a") as log:  # noqa: PTH123
            log.write("loopback\n" if local else f"{host} from {sys.argv[:3]}\n")
    if not local:
        raise ConnectionRefusedError(f"a test process tried to reach {host}")


def record_connections(file):
    sys.addaudithook(partial(_watch, file))


if __name__ == "sitecustomize":
    record_connections(os.environ["CONNECTIONS_LOG"])
    gc.set_threshold(50_000)  # These processes spend much of their short lives on imports, which leave no garbage.
