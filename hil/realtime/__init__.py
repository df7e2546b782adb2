"""Scenarios in real time, against a daemon in its own processes."""
