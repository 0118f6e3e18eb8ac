import os
import threading
import uuid

import pytest
from hypothesis import settings

from tests import network
from tests.broker import missing_tool, running_broker

pytest_plugins = ["tests.safety"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI every tool is installed, so a skip means that something is broken."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def no_connection_attempt_outlives_its_test():
    """One to a dead address goes on for seconds, and would log into a later test's output."""
    yield
    for thread in threading.enumerate():
        if thread.name == "kafka-connect":
            thread.join(30)


@pytest.fixture(autouse=True)
def only_fault_tests_make_namespaces(request, monkeypatch):
    if not request.node.get_closest_marker("faults"):
        monkeypatch.setattr(network, "allowed", False)


@pytest.fixture(scope="session")
def broker():
    """Apache Kafka, started once for all tests; `broker.address` is its HOST:PORT."""
    if reason := missing_tool():
        pytest.skip(reason)
    with running_broker() as running:
        yield running


@pytest.fixture
def prefix():
    """A topic prefix that no other test uses."""
    return f"test-{uuid.uuid4().hex[:8]}"
