"""Decides whether a new oracle may replace the champion."""
