"""Entries as JSON, in version 1 of the ledger's schema. The names of the fields here are the stored format."""

import json
import math
from collections.abc import Iterable
from dataclasses import fields
from datetime import date, datetime
from typing import Any

from shipcast.domain.notes import Note, code_of
from shipcast.domain.plan import Parcel, Plan
from shipcast.domain.terms import NO_TERMS, OrderTerms
from shipcast.ledger.entries import Claim, Part, Rejection, Reservation
from shipcast.network.held import Hold
from shipcast.network.orders import ResolvedOrder

_to_text = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode
_COORDINATES = ("destination_lat", "destination_lon")


def encode_claim(claim: Claim) -> dict[str, Any]:
    """The columns of an entry that every process reads."""
    holds = {
        "parcels": [hold._asdict() for hold in claim.holds],
        "rejections": [rejection._asdict() for rejection in claim.rejections],
    }
    return {name: getattr(claim, name) for name in ("order_id", "state", "written_at", "expires_at")} | {
        "holds": _to_text(holds)
    }


def decode_claim(row: Any) -> Claim:
    stored = json.loads(row.holds)
    holds = tuple(Hold(**each) for each in stored["parcels"])
    rejections = tuple(Rejection(**each | {"skus": tuple(each["skus"])}) for each in stored["rejections"])
    return Claim(row.order_id, row.state, row.written_at, row.expires_at, holds, rejections)


def encode_record(reservation: Reservation) -> str:
    """The rest of an entry, which is read only for its own order."""
    record = {name: getattr(reservation, name) for name in ("method", "stock", "model_version", "arm", "logged")}
    record["order"], record["plan"] = _encode_order(reservation.order), reservation.plan.to_json()
    record["parts"] = [part._asdict() | {"notes": _encode_notes(part.notes)} for part in reservation.parts]
    return _to_text(record)


def decode_reservation(row: Any) -> Reservation:
    record = json.loads(row.record)
    record["order"], record["plan"] = _decode_order(record["order"]), _decode_plan(record["plan"])
    record["parts"] = tuple(
        Part(**part | {"notes": _decode_notes(part["notes"]), "events": tuple(part["events"])})
        for part in record["parts"]
    )
    return Reservation(decode_claim(row), **record)


def _encode_notes(notes: Iterable[Note]) -> list[tuple[str, str]]:
    return [(code_of(note), note) for note in notes]


def _decode_notes(pairs: Iterable[Any]) -> tuple[Note, ...]:
    return tuple(Note(code, text) for code, text in pairs)


def _encode_order(order: ResolvedOrder) -> dict[str, Any]:
    stored = {field.name: getattr(order, field.name) for field in fields(order)}
    stored |= {name: None for name in _COORDINATES if math.isnan(stored[name])}
    return stored | {
        "ordered_at": order.ordered_at.isoformat(),
        "promised_date": order.promised_date.isoformat(),
        "notes": _encode_notes(order.notes),
        "terms": order.terms._asdict(),
    }


def _decode_order(stored: dict[str, Any]) -> ResolvedOrder:
    lists = {name: tuple(stored["terms"][name]) for name in ("services", "excluded_locations")}
    terms = OrderTerms(**stored["terms"] | lists)
    stored |= {name: math.nan for name in _COORDINATES if stored[name] is None}
    stored |= {
        "ordered_at": datetime.fromisoformat(stored["ordered_at"]),
        "promised_date": date.fromisoformat(stored["promised_date"]),
        "notes": _decode_notes(stored["notes"]),
        "terms": NO_TERMS if terms == NO_TERMS else terms,
    }
    return ResolvedOrder(**stored)


def _decode_plan(stored: dict[str, Any]) -> Plan:
    """The plan whose JSON is `stored`."""
    codes = stored.pop("note_codes", ())
    stored["notes"] = _decode_notes(zip(codes, stored.get("notes", ()), strict=True))
    stored["parcels"] = tuple(map(_decode_parcel, stored["parcels"]))
    stored["events"] = tuple(stored.get("events", ()))
    return Plan(**stored)


def _decode_parcel(stored: dict[str, Any]) -> Parcel:
    stored |= {name: date.fromisoformat(stored[name]) for name in ("handover_date", "quoted_arrival")}
    stored["flags"] = tuple(stored.get("flags", ()))
    return Parcel(**stored)
