"""The thread pool's earlier home."""

from mostly.runtime.stopping import ThreadPool

__all__ = ["ThreadPool"]
