"""The pytest plugin: a test marked `cuda` gets a device, and every other test finds none."""

import os

import pytest

from gpuxc.backends.cuda import availability

from .installation import has_card, install, obstacle

EMULATOR = pytest.StashKey()  # None where tests use a card, or cannot run
OBSTACLE = pytest.StashKey()
NEEDS_EMULATOR = "this test reads the emulator's counts or checks; run it with CUDA_VISIBLE_DEVICES=-1"


def pytest_configure(config):
    config.stash[EMULATOR] = config.stash[OBSTACLE] = None
    if has_card():
        return
    try:
        config.stash[EMULATOR] = install()
        config.stash[EMULATOR].driver_version = 0
    except Exception as error:  # whatever is wrong with CuPy or g++, the other tests can still run
        config.stash[OBSTACLE] = obstacle() or f"the CUDA emulator could not start: {error!r}"


def pytest_terminal_summary(terminalreporter, config):
    reports = (
        report for outcome in ("passed", "failed") for report in terminalreporter.stats.get(outcome, ())
    )
    if any("cuda" in dict(report.user_properties) for report in reports):
        terminalreporter.line(
            f"cuda tests ran on {'the CPU emulator' if config.stash[EMULATOR] else 'a GPU'}"
        )


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Spans the test's fixtures too, whatever their scope."""
    emulator = item.config.stash[EMULATOR]
    if not item.get_closest_marker("cuda"):
        return (yield)
    item.user_properties.append(("cuda", "emulator" if emulator else "card"))
    if not emulator:
        return (yield)
    emulator.reset()
    availability.forget()
    try:
        return (yield)
    finally:
        emulator.driver_version = 0
        availability.forget()


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and item.config.stash[OBSTACLE]:
        pytest.skip(item.config.stash[OBSTACLE])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """In CI a skipped cuda test fails, unless a card stands in the emulator's place."""
    report = yield
    if (
        report.skipped
        and item.get_closest_marker("cuda")
        and os.environ.get("CI", "").lower() in ("true", "1")
    ):
        reason = str(report.longrepr[-1] if isinstance(report.longrepr, tuple) else report.longrepr)
        if NEEDS_EMULATOR not in reason:
            report.outcome, report.longrepr = "failed", f"a cuda test may not be skipped in CI. {reason}"
    return report


@pytest.fixture
def cupy(request):
    """CuPy, on a card or the emulator. An import atop a test file would fail where it is missing."""
    if not request.node.get_closest_marker("cuda"):
        pytest.fail("a test that uses a device must be marked cuda")
    import cupy

    return cupy


@pytest.fixture
def emulator(request, cupy):
    """The emulated machine, with its default settings and an empty memory pool."""
    if not request.config.stash[EMULATOR]:
        pytest.skip(NEEDS_EMULATOR)
    cupy.get_default_memory_pool().free_all_blocks()
    return request.config.stash[EMULATOR]
