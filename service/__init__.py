"""The daemon, its messages and its clients."""
