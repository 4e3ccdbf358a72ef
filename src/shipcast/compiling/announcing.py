"""Says what is being compiled, as a first run would otherwise seem to hang."""

import logging
from functools import cache

_SUBJECTS = {
    "shipcast.calendars": "the calendars",
    "shipcast.network": "the tariffs and the quotes",
    "shipcast.domain": "the boxes and their prices",
    "shipcast.forecast.families": "the training",
    "shipcast.forecast": "the forecasts",
    "shipcast.optimisation.bid_prices": "the look-ahead",
    "shipcast.optimisation": "the solver",
    "shipcast.routing.look_ahead": "the look-ahead",
    "shipcast.routing": "the router",
}
"""By the start of a module's name. The first that matches holds, and the small helpers of other modules go unsaid."""

log = logging.getLogger(__name__)
advice = logging.getLogger(f"{__name__}.advice")
"""`shipcast precompile` silences this one."""


def announce(module: str) -> None:
    """Is told of each function that is about to be compiled, and names each subject once."""
    if subject := next((subject for start, subject in _SUBJECTS.items() if module.startswith(start)), None):
        _advise()
        _name(subject)


@cache
def _advise() -> None:
    advice.info(
        "shipcast compiles its inner loops on first use, which takes a minute or two, and keeps them for later runs. "
        "`shipcast precompile` does all of that ahead."
    )


@cache
def _name(subject: str) -> None:
    log.info("Compiling %s.", subject)
