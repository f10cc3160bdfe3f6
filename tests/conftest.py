"""What holds for every test: which command runs it, seeds for property tests, and no skips in CI."""

import gc
import os
from pathlib import Path

import pytest
import structlog
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")
# Hypothesis also draws on the literals of whatever modules are loaded, which would vary with the tests run.
providers._get_local_constants = providers.Constants

# By default each logged error is drawn with every local variable, which blocks a hub under test for seconds.
structlog.get_config()["processors"][-1].exception_formatter = structlog.dev.plain_traceback


@pytest.hookimpl(tryfirst=True)  # before `-m` chooses by the marks
def pytest_collection_modifyitems(items):
    for item in items:
        if _is_slow(item):
            item.add_marker(pytest.mark.slow)


def _is_slow(item):
    """Decides whether a test belongs to `make test-slow`. Every other test belongs to `make test`."""
    parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
    return (
        not {"postgres", "chromium"}.isdisjoint(item.fixturenames)
        or any(isinstance(value, str) and value == "postgresql" for value in parameters)
        or item.path.is_relative_to(Path(__file__).with_name("faults"))
        or item.get_closest_marker("long_story") is not None
    )


def pytest_collection_finish():
    """As in `broker.hub.run`: scanning every module again and again would stall tests for seconds."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


def _fail_if_skipped(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped((yield))


@pytest.fixture(scope="session", autouse=True)
def one_identity_for_test_hubs():
    """Making an RSA key for each of several hundred hubs would take longer than their tests."""

    from broker.issuing import signing

    make, made = signing.make_identity, {}

    def once(name, now):
        if (name, now.date()) not in made:
            made[name, now.date()] = make(name, now)
        return made[name, now.date()]

    signing.make_identity = once
    yield
    signing.make_identity = make


@pytest.fixture(scope="session", autouse=True)
def statements_compiled_once():
    from tests.statement_cache import shared_between_engines

    with shared_between_engines():
        yield


@pytest.fixture
def database_url(tmp_path):
    """The relay's and the store's tests put `either_database` in its place."""
    return f"sqlite:///{tmp_path}/tocsin.db"


@pytest.fixture(scope="session")
def postgres():
    from tests.postgres import server_with_template

    with server_with_template() as server:
        yield server


@pytest.fixture
def postgres_url(request, postgres):
    assert request.node.get_closest_marker("slow"), 'ask for this by name, or by a parameter "postgresql"'
    with postgres.new_database() as url:
        yield url


@pytest.fixture(params=["sqlite", "postgresql"])
def either_database(request, tmp_path):
    return (
        f"sqlite:///{tmp_path}/tocsin.db"
        if request.param == "sqlite"
        else request.getfixturevalue("postgres_url")
    )


@pytest.fixture(scope="session")
def chromium():
    from tests.browser import running_chromium

    with running_chromium() as url:
        yield url


@pytest.fixture
async def hub(tmp_path, database_url):
    from tests.scripted import ScriptedHub

    scripted = ScriptedHub(tmp_path, database_url)
    yield scripted
    await scripted.stop()


@pytest.fixture
async def live(tmp_path):
    from tests.live import LiveHub

    running = LiveHub(tmp_path)
    async with running.stack:
        yield running


@pytest.fixture
async def webhooks():
    from field.simulators.webhook import SimulatedWebhooks

    systems = SimulatedWebhooks()
    await systems.start()
    yield systems
    await systems.stop()
