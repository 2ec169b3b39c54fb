"""Settings shared by all tests."""

import gc
import os
import signal

import pytest
from hypothesis import HealthCheck, is_hypothesis_test, settings

from mostly.runtime import stopping
from mostly.solvers.native import calls

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

QUICK_SHARE = 0.2
FEWEST_EXAMPLES = 5


def pytest_configure():
    # Idle threads of the numerical libraries would spin in the workers, and the collector would walk all their modules.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    gc.set_threshold(50_000)
    # A shell starts a background job with Ctrl-C ignored, and child processes would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(config, items):
    """Where slow tests are left out, each random sweep runs only its first examples."""
    if config.option.markexpr != "not slow":
        return
    for test in {item.function for item in items if is_hypothesis_test(getattr(item, "function", None))}:
        full = test._hypothesis_internal_use_settings
        count = min(full.max_examples, max(FEWEST_EXAMPLES, round(QUICK_SHARE * full.max_examples)))
        test._hypothesis_internal_use_settings = settings(full, max_examples=count)


@pytest.fixture(autouse=True)
def patient_time_limits(monkeypatch):
    """Whether a small model is grounded within the grace after its time limit must not depend on the machine's load."""
    monkeypatch.setattr(stopping, "GRACE", 600)


@pytest.fixture(autouse=True)
def kernels_are_called_as_declared():
    """`mostly compile` knows only the layouts that a kernel's annotations declare."""
    yield
    for kernel in calls.kernels:
        if undeclared := [layouts for layouts in kernel._entries if layouts not in kernel.variants]:
            kernel._entries.clear()
            name = f"{kernel.function.__module__}.{kernel.function.__name__}"
            pytest.fail(f"annotate the arrays of {name} exactly, as in TwoD[Floats]; it was given {undeclared[0]}")
