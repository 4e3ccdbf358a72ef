"""Turns a file, however it was saved, into typed columns."""
