"""Kernels that are made from `model/equations.py`, and the program that makes them."""
