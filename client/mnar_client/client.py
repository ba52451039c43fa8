"""Uploads, submits, waits and fetches."""

import os
import time
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

import httpx

from mnar_client.errors import ServiceError

Json = dict[str, Any]
_PASSING = (429, 502, 503, 504)


class Client:
    """`key` defaults to MNAR_API_KEY. A request that is safe to repeat is repeated for `patience` seconds."""

    def __init__(self, url: str = "http://127.0.0.1:8000", key: str | None = None, *, patience: float = 60) -> None:
        key = key or os.environ.get("MNAR_API_KEY")
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        # No proxy must see data that are meant for this machine.
        remote = httpx.URL(url).host not in ("127.0.0.1", "::1", "localhost")
        self._http = httpx.Client(
            base_url=url, headers=headers, timeout=httpx.Timeout(300, connect=5), trust_env=remote
        )
        self._patience = patience

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def upload(self, data: str | os.PathLike[str], **options: Any) -> Json:
        """Stores a file, and gives the dataset. `options` say how to read it, such as `sheet="Visits"`."""
        path = Path(data)
        query = {"filename": path.name} | options
        return self._json("POST", "/v1/datasets", repeatable=False, params=query, content=path.read_bytes())

    def submit(self, dataset_id: str, analysis: Mapping[str, Any]) -> Json:
        """Gives the job. However often the request has to be repeated, there is only one."""
        body = {"dataset_id": dataset_id, "analysis": analysis}
        return self._json("POST", "/v1/jobs", json=body, headers={"Idempotency-Key": uuid.uuid4().hex})

    def job(self, job_id: str) -> Json:
        return self._json("GET", f"/v1/jobs/{job_id}")

    def cancel(self, job_id: str) -> Json:
        return self._json("POST", f"/v1/jobs/{job_id}/cancel")

    def wait(
        self, job_id: str, *, timeout: float | None = None, progress: Callable[[float], None] | None = None
    ) -> Json:
        """Gives the job's result once it has succeeded. After `timeout` seconds the job still runs."""
        started = time.monotonic()
        while (job := self.job(job_id))["status"] in ("queued", "running"):
            waited = time.monotonic() - started
            if timeout is not None and waited > timeout:
                raise ServiceError("timeout", f"Job {job_id} is still {job['status']}.", "Wait again, or cancel it.")
            if progress:
                progress(job["progress"])
            time.sleep(min(0.01 + waited / 10, 0.5))
        if job["error"]:
            raise ServiceError(*(job["error"][part] for part in ("code", "cause", "remedy", "field")))
        return self._json("GET", f"/v1/jobs/{job_id}/result")

    def _json(self, method: str, path: str, repeatable: bool = True, **request: Any) -> Json:
        reply: Json = self._send(method, path, repeatable, **request).json()
        return reply

    def _send(self, method: str, path: str, repeatable: bool = True, **request: Any) -> httpx.Response:
        """One that is not `repeatable` is repeated only if the service cannot have acted on it."""
        deadline, pause = time.monotonic() + self._patience, 0.1
        while True:
            try:
                response = self._http.request(method, path, **request)
            except httpx.TransportError as error:
                remedy = "Check the address, and that the service is running."
                failure = ServiceError("unreachable", f"No answer from {self._http.base_url}: {error}.", remedy)
                again = repeatable or isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
            else:
                if response.is_success:
                    return response
                failure, asked = _refusal(response), response.headers.get("Retry-After", "")
                again = response.status_code in (_PASSING if repeatable else (429,))
                pause = max(pause, int(asked) if asked.isdecimal() else 0)
            if not again or time.monotonic() + pause > deadline:
                raise failure
            time.sleep(pause)
            pause = min(2 * pause, 2)


def _refusal(response: httpx.Response) -> ServiceError:
    if response.headers.get("Content-Type") == "application/problem+json":
        problem = response.json()
        return ServiceError(
            problem["code"], problem["cause"], problem["remedy"], problem["field"], response.status_code
        )
    cause = f"{response.url} answered {response.status_code} {response.reason_phrase}."
    return ServiceError("unexpected_reply", cause, "Check that it is an mnar service.", status=response.status_code)
