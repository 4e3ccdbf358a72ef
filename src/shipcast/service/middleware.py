"""What a request must pass before it is read: the token, and the limit on its size."""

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
    """Without a token only loopback names are answered, so no web page can reach us by a name of its own."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        if refusal := self._refusal(scope):
            return await refusal(scope, receive, send)

        body, more = bytearray(), True
        while more:
            message = await receive()
            body += message.get("body", b"")
            more = message.get("more_body", False)
            if len(body) > MAX_BODY_BYTES:
                detail = f"The body is over {MAX_BODY_BYTES:,} bytes. Send fewer rows in each request."
                return await JSONResponse({"detail": detail}, 413)(scope, receive, send)
        waiting: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def replay() -> Message:
            return waiting.pop() if waiting else await receive()

        return await self._app(scope, replay, send)

    def _refusal(self, scope: Scope) -> JSONResponse | None:
        if self._token is None:
            detail = "Without a token this service answers only to localhost. Set SHIPCAST_TOKEN to use another name."
            return None if is_loopback(URL(scope=scope).hostname) else JSONResponse({"detail": detail}, 403)
        given = Headers(scope=scope).get("authorization", "").encode("latin-1")
        if scope["path"] in OPEN_PATHS or hmac.compare_digest(given, f"Bearer {self._token}".encode()):
            return None
        return JSONResponse(
            {"detail": "Send the header `Authorization: Bearer <token>`."}, 401, {"WWW-Authenticate": "Bearer"}
        )
