"""python -m benchmarks.service: a large upload, a cancellation and a recovery, in both modes with default settings."""

import os
import signal
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from datetime import datetime

import psutil

from benchmarks.workloads import large_csv
from tests.support.jobs import DATA, ENDLESS
from tests.support.servers import Deployment, Postgres, eventually
from validation.pages import markdown_table


def _resident_megabytes(api):
    """Of the API and the process that reads the file."""
    total = 0
    for process in [api, *api.children()]:
        with suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss * (process is api or "mnar_services.reading.child" in process.cmdline())
    return total / 2**20


def upload(service, content):
    api, started, waits, peak = psutil.Process(service.api.pid), time.perf_counter(), [], 0
    with ThreadPoolExecutor(1) as pool:
        sent = pool.submit(service.http.post, "/v1/datasets", content=content)
        while not sent.done():
            waits.append(service.http.get("/v1/jobs").raise_for_status().elapsed.total_seconds())
            peak = max(peak, _resident_megabytes(api))
            time.sleep(0.02)
    sent.result().raise_for_status()
    return f"{time.perf_counter() - started:.1f} s", f"{peak:,.0f} MB", f"{max(waits):.2f} s"


def _until_logged(service, action, event, **fields):
    started = time.time()
    action()
    logged = eventually(lambda: service.events(event, **fields))[0]
    return f"{datetime.fromisoformat(logged['time']).timestamp() - started:.1f} s"


def interruptions(service):
    job = service.submit(service.upload(DATA), ENDLESS | {"targets": ["time"]})
    pid = eventually(lambda: service.events("part.started", job_id=job))[0]["pid"]
    resumed = _until_logged(service, lambda: os.kill(pid, signal.SIGKILL), "part.started", job_id=job, attempt=2)
    return resumed, _until_logged(
        service, lambda: service.http.post(f"/v1/jobs/{job}/cancel"), "part.abandoned", job_id=job
    )


def main():
    content, columns = large_csv(), []
    with closing(Postgres()) as postgres:
        for database in (None, postgres):
            with tempfile.TemporaryDirectory() as folder, Deployment(folder, database, processes=2) as service:
                columns.append([*upload(service.start(), content), *interruptions(service)])
    names = [
        "A 100 MB CSV is stored after (target 10 s)",
        "Peak memory of the API and its reader (target 1,536 MB)",
        "Slowest other request meanwhile",
        "Work resumes after kill -9 (target 60 s)",
        "Work stops after a cancellation (target 2 s)",
    ]
    print(markdown_table(["Figure", "Embedded", "Distributed"], zip(names, *columns, strict=True)))


if __name__ == "__main__":
    main()
