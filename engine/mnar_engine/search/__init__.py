"""The search for the classification of unknown final runs that makes an index least or greatest."""
