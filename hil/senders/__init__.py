"""Senders that play samples into each live source."""
