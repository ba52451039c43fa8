from contextlib import ExitStack

import pytest

from tests.support.servers import ABSENT, Deployment, Postgres


@pytest.fixture(scope="session")
def postgres():
    if ABSENT:
        pytest.skip(f"{' and '.join(ABSENT)} not installed")
    server = Postgres()
    yield server
    server.close()


@pytest.fixture(scope="session", params=["embedded", "distributed"])
def database(request):
    """The Postgres server, or None for the embedded mode."""
    return request.getfixturevalue("postgres") if request.param == "distributed" else None


@pytest.fixture(scope="session")
def service(database, tmp_path_factory):
    """A running service with no keys, which tests share and must leave working."""
    with Deployment(tmp_path_factory.mktemp("service"), database, processes=2) as deployment:
        yield deployment.start()


@pytest.fixture
def deploy(tmp_path_factory):
    """Makes deployments that a test may break."""
    with ExitStack() as stack:
        yield lambda *args, **settings: stack.enter_context(
            Deployment(tmp_path_factory.mktemp("own"), *args, **settings)
        )
