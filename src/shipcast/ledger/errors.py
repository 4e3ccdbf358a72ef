"""The ways in which the ledger refuses. The service gives each its own status."""

from shipcast.errors import ShipcastError


class LedgerAway(ShipcastError):
    """The database cannot be used now. The same request may be sent again."""


class UnknownOrder(ShipcastError):
    """The ledger has no order with this id."""


class WrongState(ShipcastError):
    """The order's state does not allow the change, as when a shipped order is cancelled."""
