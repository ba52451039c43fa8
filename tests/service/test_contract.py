import json
import subprocess
import sys

import pytest

from mnar_api.app import contract
from tests.support.jobs import BRIEF, DATA, FAILING, QUICK
from tests.support.shared import ROOT, SHARED, needs_shared

CONTRACT = ROOT / "openapi" / "openapi.json"


def test_the_openapi_file_is_current():
    assert json.loads(CONTRACT.read_text()) == contract(), "Run: mnar openapi > openapi/openapi.json"


@needs_shared
@pytest.mark.parametrize("cases", ["isni-*", "bounds-*", "refuse-*", "trial-*", "nisni-*", "profile-*", "dropout-*"])
def test_reference_cases(service, cases):
    files = sorted((SHARED / "reference").glob(f"{cases}.json"))
    checked = subprocess.run(
        [sys.executable, SHARED / "check", service.url, *files], capture_output=True, text=True, check=False
    )
    assert f"reference: {len(files)} passed, 0 failed" in checked.stdout, checked.stdout


def test_schemathesis_finds_no_fault(deploy, postgres, tmp_path):
    service = deploy(postgres).start()
    service.http.headers["Authorization"] = f"Bearer {service.command('keys', 'create', 'fuzzer').stdout.strip()}"
    for analysis in (QUICK, BRIEF, FAILING):
        service.ended(service.submit(service.upload(DATA), analysis))
    command = [sys.executable, "-m", "schemathesis.cli", "run", CONTRACT, "--url", service.url]
    command += ["--header", f"Authorization: {service.http.headers['Authorization']}", "--seed=1", "--max-examples=15"]
    # A request that fits the schema may still name a column that the data lack.
    command += ["--checks=all", "--exclude-checks=positive_data_acceptance", "--generation-database=none"]
    fuzzed = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=False)
    assert fuzzed.returncode == 0, fuzzed.stdout[-8000:]
    assert not service.events("request.crashed")
