"""Puts the application together, and gives its OpenAPI contract."""

from functools import cache
from importlib import metadata
from typing import Any

from anyio import CapacityLimiter
from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from mnar_api import datasets, health, jobs
from mnar_api.access import Gate
from mnar_api.context import Shared
from mnar_api.envelope import Envelope
from mnar_api.problems import Problem, handle_errors
from mnar_services.store import Store
from mnar_services.submission import Dispatcher


class _Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        return contract()


def create_app(store: Store, dispatcher: Dispatcher) -> FastAPI:
    app = _routed()
    app.state.shared = Shared(store, dispatcher, Gate(store), reading=CapacityLimiter(2), checking=CapacityLimiter(4))
    app.add_middleware(Envelope, settings=store.settings)
    handle_errors(app)
    return app


@cache
def contract() -> dict[str, Any]:
    document = get_openapi(
        title="mnar",
        version=metadata.version("mnar"),
        summary="How far do a study's conclusions depend on its data being missing at random?",
        routes=_routed().routes,
        separate_input_output_schemas=False,
    )
    document["components"]["schemas"]["Problem"] = Problem.model_json_schema(mode="serialization")
    meaning = "A key from `mnar keys create`. None is needed on loopback while no key exists."
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer", "description": meaning}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            operation["security"] = [{"key": []}] if path.startswith("/v1/") else []
    return document


def _routed() -> FastAPI:
    app = _Application(
        docs_url=None, redoc_url=None, redirect_slashes=False, generate_unique_id_function=lambda route: route.name
    )
    for routes in (datasets, jobs, health):
        app.include_router(routes.router)
    return app
