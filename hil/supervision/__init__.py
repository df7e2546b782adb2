"""Obeying the advice: the reference supervisor, and its ways to the drive."""
