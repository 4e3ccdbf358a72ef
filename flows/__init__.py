"""Prefect flows: what runs, in what order."""

from shipcast.servers import configure_prefect

configure_prefect()
