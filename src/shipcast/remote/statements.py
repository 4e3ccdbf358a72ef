"""The SQL around a user's query that narrows it to a window. The query itself is passed on as it was written."""

from dataclasses import dataclass
from datetime import date

from sqlparse import lexer, tokens

from shipcast.errors import ShipcastError


def one_statement(query: str) -> str:
    """The query without its closing semicolon. A second statement is refused, as it could end the transaction."""
    parts: list[str] = []
    has_ended = False
    for kind, text in lexer.tokenize(query):  # type: ignore[no-untyped-call]
        if kind is tokens.Punctuation and text == ";":
            has_ended = True
        elif not has_ended:
            parts.append(text)
        elif kind not in tokens.Comment and kind not in tokens.Whitespace:
            raise ShipcastError("the query has several statements. Write one `select`, with `with` for its steps.")
    return "".join(parts)


def as_table(query: str) -> str:
    """The query for a `from`. Its last line may be a comment, so the bracket is on the next."""
    return f"(\n{query}\n) shipcast_rows"


@dataclass(frozen=True)
class DatedQuery:
    """A query with a column of dates. `column` and `key` are quoted names, and the rows of one `key` stay together.

    Dates that are text count only if they begin as 2026-08-31 does. Any other row is undated, and is always fetched.
    """

    query: str
    column: str
    key: str | None
    is_text: bool

    @property
    def _day(self) -> str:
        value = f"shipcast_rows.{self.column}"
        if self.is_text:
            return f"case when {value} like '2___-__-__%' then substr({value}, 1, 10) end"
        return f"cast({value} as date)"

    def counts(self) -> str:
        """Selects each day and the number of its orders."""
        orders = f"count(distinct shipcast_rows.{self.key})" if self.key else "count(*)"
        return f"select {self._day}, {orders} from {as_table(self.query)} group by {self._day}"

    def rows(self, first: date, stop: date | None) -> str:
        """Selects the rows from `first` and before `stop` in the query's own order, with two more columns at the end.

        Those are each row's number and its day.
        """
        numbered = (
            f"(select shipcast_rows.*, row_number() over () as shipcast_number, {self._day} as shipcast_day "
            f"from {as_table(self.query)}) shipcast_all"
        )
        wanted, joined = self._is_within("shipcast_day", first, stop), ""
        if self.key:  # PostgreSQL would run `or ... in (select ...)` again for each row, once the keys outgrow memory.
            keys = f"select distinct shipcast_rows.{self.key} as shipcast_key from {as_table(self.query)}"
            keys += f" where {self._is_within(self._day, first, stop)}"
            joined = f"left join ({keys}) shipcast_keys on shipcast_all.{self.key} = shipcast_key"
            wanted += " or shipcast_key is not null"
        return f"select shipcast_all.* from {numbered} {joined} where {wanted} order by shipcast_number"

    @staticmethod
    def _is_within(day: str, first: date, stop: date | None) -> str:
        before = f" and {day} < '{stop}'" if stop else ""
        return f"{day} is null or ({day} >= '{first}'{before})"
