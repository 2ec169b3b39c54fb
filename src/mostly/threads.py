"""Threads that work on behalf of their caller."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

_R = TypeVar("_R")


class ThreadPool(ThreadPoolExecutor):
    """Each job runs in a copy of its caller's context, so its warnings join those of the caller's run."""

    def submit(self, job: Callable[..., _R], /, *arguments: Any, **options: Any) -> Future[_R]:
        return super().submit(copy_context().run, job, *arguments, **options)
