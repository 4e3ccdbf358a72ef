"""The Prefect flows, which decide which tasks run and in what order."""

from shipcast.endpoints import configure_prefect

configure_prefect()
