"""Settings shared by all tests."""

import pytest
from hypothesis import HealthCheck, settings

from mostly.runtime import stopping
from mostly.solvers.native import calls

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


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
