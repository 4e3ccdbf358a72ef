"""Benchmarks. Each prints the tables of a page under docs/, and keeps its figures in SHIPCAST_HOME/bench."""
