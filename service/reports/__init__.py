"""Offline reports and the live page."""
