"""Random numbers for native kernels. Each chain owns a stream, so thread timing never changes a result."""

import numpy as np
from numpy.typing import NDArray

Stream = NDArray[np.uint64]


def new_stream(seed: int, *key: int) -> Stream:
    """Streams with different keys are independent."""
    room = np.zeros(16, np.uint64)  # two cache lines, so that no two threads write to the same one
    room[:1] = np.random.SeedSequence(seed, spawn_key=key).generate_state(1, np.uint64)
    return room


def uniform(stream: Stream) -> float:
    """A number in [0, 1), by Steele, Lea and Flood's SplitMix64. For use inside kernels."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) / 9007199254740992.0
