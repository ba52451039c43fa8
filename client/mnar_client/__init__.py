"""A small client for an mnar service."""

from mnar_client.client import Client
from mnar_client.errors import ServiceError

__all__ = ["Client", "ServiceError"]
