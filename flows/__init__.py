"""Prefect flows: what runs, in what order."""

from shipcast.local.endpoints import configure_prefect

configure_prefect()
