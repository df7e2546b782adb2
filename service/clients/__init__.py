"""The client's side of a daemon's sockets: addresses, keys, messages and commands."""
