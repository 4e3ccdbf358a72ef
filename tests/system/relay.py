"""A relay between two ports on loopback, which stands for a network that fails once."""

import select
import socket
import threading
from contextlib import contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer


@contextmanager
def relay(port, cut_at):
    """Passes connections on to `port`, and cuts the first that carries the bytes `cut_at`.

    Yields its own port, and an event that is set by the cut.
    """
    was_cut = threading.Event()

    class Handler(BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as server:
                other_end = {self.request: server, server: self.request}
                while True:
                    sender = select.select(list(other_end), [], [])[0][0]
                    data = sender.recv(65_536)
                    if cut_at in data and not was_cut.is_set():
                        was_cut.set()
                        return
                    if not data:
                        return
                    other_end[sender].sendall(data)

    with ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_address[1], was_cut
        finally:
            server.shutdown()
