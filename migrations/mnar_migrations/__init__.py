"""Alembic revisions of the store. A revision that has been released never changes."""
