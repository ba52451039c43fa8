"""Regenerates the tables in the docs that compare mnar with published results."""
