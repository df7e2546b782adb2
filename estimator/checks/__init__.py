"""Which signals are broken in a way that needs no model?"""
