"""Shipped machines, scenarios, CAN database and systemd unit."""
