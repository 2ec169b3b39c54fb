"""Orders on their way to another machine, where this one's working folder and clock mean nothing."""

import io
import pickle
from dataclasses import fields
from pathlib import Path
from typing import Any

import cloudpickle

from mostly.errors import MostlyError
from mostly.settings import Settings


def pack(order: object) -> bytes:
    packed = io.BytesIO()
    try:
        _Packer(packed, pickle.HIGHEST_PROTOCOL).dump(order)
    except (pickle.PicklingError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise MostlyError(
            f"the data cannot be sent to the cluster's workers: {error}",
            remedy="Save it as Parquet or CSV where every worker can read it, and give the path.",
        ) from None
    return packed.getvalue()


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Path):
            return Path, (str(value.absolute()),)
        if isinstance(value, Settings):
            options = {each.name: getattr(value, each.name) for each in fields(value) if each.name != "started"}
            return _restart, (options | {"time_limit": value.time_limit and max(value.seconds_left, 1e-9)},)
        return super().reducer_override(value)


def _restart(options: dict[str, Any]) -> Settings:
    return Settings(**options)
