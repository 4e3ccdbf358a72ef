"""The routes of reserved orders, which a service has only with a ledger."""

from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from shipcast.dispatch.reservations import Reservations, answer_of
from shipcast.ledger.entries import Reservation
from shipcast.routing.request import Strict
from shipcast.service.reloader import Reloader
from shipcast.service.schemas import OrderAnswer, Refusal, RejectRequest

_REFUSALS: dict[int | str, dict[str, Any]] = {
    404: {"model": Refusal, "description": "The ledger has no such order"},
    409: {"model": Refusal, "description": "The order's state does not allow it"},
}


def order_routes(reloader: Reloader) -> APIRouter:
    """An id may have slashes, so it is matched as a path."""
    routes = APIRouter(prefix="/orders/{order_id:path}", responses=_REFUSALS)

    @routes.post("/reject", response_model=OrderAnswer)
    def reject(order_id: str, request: RejectRequest) -> Response:
        """A location cannot ship its part, which is planned again elsewhere. The answer is the whole new plan."""
        dispatcher = reloader.current
        state = dispatcher.state(**request.conditions())
        return _answer(Reservations(dispatcher).reject(order_id, request.location, state))

    @routes.post("/shipped", response_model=OrderAnswer)
    def shipped(order_id: str, _: Strict | None = None) -> Response:
        """All its parcels have left. Their units stay held until a newer inventory."""
        return _answer(Reservations(reloader.current).ship(order_id))

    @routes.get("", response_model=OrderAnswer)
    def find(order_id: str) -> Response:
        """Its plan and state."""
        return _answer(Reservations(reloader.current).find(order_id))

    @routes.delete("", response_model=OrderAnswer)
    def cancel(order_id: str) -> Response:
        """Cancels it, which frees all that it holds."""
        return _answer(Reservations(reloader.current).cancel(order_id))

    return routes


def _answer(reservation: Reservation) -> Response:
    state = reservation.claim.state
    answer = answer_of(reservation)._replace(reserved=None)
    if state != "reserved":
        answer = answer._replace(expires_at=None)
    return JSONResponse({"state": state, "model_version": None} | answer.to_json())
