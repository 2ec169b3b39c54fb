"""Compiling kernels before they are called, in other processes, since Numba keeps to one core.

A worker is this module, run with its parent's id, `host` or `portable`, and entries of the form `module:name:variant`.
"""

import gc
import importlib
import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress

from mostly.runtime.resources import at_exit
from mostly.runtime.signals import end_with_parent


def start_worker(entries: Sequence[str], *, portable: bool = False) -> None:
    """It skips what another process is compiling, and never outlives this one. If it fails, only time is lost."""
    command = [sys.executable, "-P", "-m", __name__, str(os.getpid()), "portable" if portable else "host", *entries]
    quiet = subprocess.DEVNULL
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with suppress(OSError):
        worker = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment)
        at_exit(worker.kill)
        threading.Thread(target=worker.wait, daemon=True).start()


def _work(parent: str, target: str, *entries: str) -> None:
    end_with_parent(int(parent))
    gc.set_threshold(200_000)
    for entry in entries:
        module, name, variant = entry.split(":")
        kernel = getattr(importlib.import_module(module), name)
        kernel.compile(kernel.variants[int(variant)], portable=target == "portable", wait=False)
    os._exit(0)


if __name__ == "__main__":
    _work(*sys.argv[1:])
