"""Outcome models, fitted by maximum likelihood to the observed outcomes."""
