"""The notes of a plan. Each is a sentence for people, with a code for programs. docs/notes.md lists the codes."""

from typing import Any, Literal, Self

from pydantic_core import CoreSchema, core_schema

NoteCode = Literal[
    # The promise is in danger.
    "quoted_late",
    "terms_unmet",
    "waits",
    "event",
    "recent_change",
    "crowded_out",
    "stock_gone",
    "same_location",
    # The order.
    "lost_zeros",
    "approximate_place",
    "unknown_destination",
    "no_time_zone",
    "po_box",
    "po_boxes_unknown",
    "sku_respelt",
    "never_ships",
    "kit",
    "nothing_to_ship",
    "lines_differ",
    "line_may_be_missing",
    "promise_by_rule",
    "promise_is_a_time",
    "unlisted_method",
    "unknown_name",
    "placed_after_decision",
    "unknown_fields",
    # Its price.
    "assumed_discount",
    "overweight",
    "residential_unknown",
    "no_zip_surcharge",
    "volume_unknown",
    "rates_ended",
    # The tables.
    "inferred_table",
    "rows_unused",
    "assumed_unit",
    "assumed_country",
    "unread_column",
    "filter_doubt",
    "stock_snapshot",
    "superseded",
    "unmatched_event",
    "not_separate",
    "location_time_zone",
    "synthetic",
    # The model and the search.
    "usual_load",
    "outdated_model",
    "older_model",
    "no_quotes",
    "stand_in",
    "coarse_forecast",
    "time_limit",
    "look_ahead_history",
    "look_ahead_backlog",
    "outside_trial",
    "trial_arm",
    # The ledger.
    "held_stock",
    "ledger_away",
    "handover_passed",
    "earlier_plan_stands",
    "rejected",
    "planned_again",
    "other",
]


class Note(str):
    """A sentence whose wording may change, with a `code` that does not."""

    __slots__ = ("code",)
    code: NoteCode

    def __new__(cls, code: NoteCode, text: str) -> Self:
        note = super().__new__(cls, text)
        note.code = code
        return note

    def __getnewargs__(self) -> tuple[NoteCode, str]:  # type: ignore[override]
        return self.code, str(self)

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> CoreSchema:
        return core_schema.str_schema()


def code_of(note: str) -> NoteCode:
    """A note's code. One that a program has added as plain text has `other`."""
    return note.code if isinstance(note, Note) else "other"
