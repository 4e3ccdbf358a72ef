"""Checks a request's bearer token, host name and body size before the application sees it."""

import hmac
import ipaddress

from starlette.datastructures import URL, Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_BODY_BYTES = 2**20
OPEN_PATHS = ("/health",)


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


class RequestChecks:
    """ASGI middleware that refuses unauthorised and oversized requests.

    If no token is configured, only requests addressed to a loopback host name are answered. That prevents DNS
    rebinding, in which a web page reaches a local service through a domain of its own.
    """

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app = app
        self._token = token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        if refusal := self._refusal(scope):
            return await refusal(scope, receive, send)

        body = bytearray()
        more_body = True
        while more_body:
            message = await receive()
            body += message.get("body", b"")
            more_body = message.get("more_body", False)
            if len(body) > MAX_BODY_BYTES:
                detail = f"The body is over {MAX_BODY_BYTES:,} bytes. Send fewer rows in each request."
                return await JSONResponse({"detail": detail}, 413)(scope, receive, send)
        buffered: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def receive_buffered() -> Message:
            return buffered.pop() if buffered else await receive()

        return await self._app(scope, receive_buffered, send)

    def _refusal(self, scope: Scope) -> JSONResponse | None:
        """Returns the error response for an unauthorised request, or None if the request may proceed."""
        if self._token is None:
            detail = "Without a token this service answers only to localhost. Set SHIPCAST_TOKEN to use another name."
            return None if is_loopback(URL(scope=scope).hostname) else JSONResponse({"detail": detail}, 403)
        given = Headers(scope=scope).get("authorization", "").encode("latin-1")
        if scope["path"] in OPEN_PATHS or hmac.compare_digest(given, f"Bearer {self._token}".encode()):
            return None
        return JSONResponse(
            {"detail": "Send the header `Authorization: Bearer <token>`."}, 401, {"WWW-Authenticate": "Bearer"}
        )
