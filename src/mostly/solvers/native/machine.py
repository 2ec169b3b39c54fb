"""Naming object code by all that it depends on, and loading it into this process."""

import ctypes
import hashlib
import os
import sys
from collections.abc import Callable
from enum import EnumType
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

ENTRY = "mostly_entry"
FORMAT = 2
"""Raise this with any change to how kernels are compiled or called."""

EntryPoint = Callable[[Any, Any, bytes], int]
"""Numba's own convention: room for the result, room for an exception, then the packed arguments; gives 0 if well."""

_NUMBA_OPTIONS = ("NUMBA_BOUNDSCHECK", "NUMBA_OPT")

_engines: list[Any] = []  # an engine owns the memory of its code


@cache
def _processor(portable: bool) -> tuple[str, str]:
    """Its name and its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if portable:
        return "x86-64-v2" if llvm.get_process_triple().startswith("x86_64") else "generic", ""
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def target_machine(portable: bool = False) -> Any:
    name, features = _processor(portable)
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=3, jit=True)


@cache
def _platform(portable: bool) -> str:
    numba = find_spec("numba")
    version = Path(str(numba and numba.origin)).with_name("_version.py").read_bytes()
    options = [(name, os.environ[name]) for name in _NUMBA_OPTIONS if name in os.environ]
    versions = (FORMAT, sys.version_info[:2], version, llvmlite.__version__)
    return repr((*versions, llvm.get_process_triple(), _processor(portable), *options))


@cache
def fingerprint(function: FunctionType) -> str:
    """The function's code, with that of the functions it calls and the constants it reads."""
    code = function.__code__
    read = [_frozen(function.__globals__.get(name)) for name in code.co_names]
    constants = [value for value in read if value is not None]
    return repr((code.co_code, code.co_consts, code.co_names, constants, function.__annotations__.get("return")))


def _frozen(value: object) -> object:
    """What Numba builds into the code when it meets this global; None for modules and built-in names."""
    if isinstance(value, FunctionType):
        return fingerprint(value)
    if isinstance(value, EnumType):
        return repr(value.__members__)
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.str, value.tolist()
    if isinstance(value, type):
        return getattr(value, "_fields", None)
    return value if isinstance(value, str | int | float | tuple) else None


def file_name(function: FunctionType, layout: object, portable: bool = False) -> str:
    digest = hashlib.sha256(repr((_platform(portable), fingerprint(function), layout)).encode())
    return f"{function.__name__}-{digest.hexdigest()[:32]}.o"


def load(code: bytes) -> EntryPoint:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    address = engine.get_function_address(ENTRY)
    if not address:
        raise RuntimeError("the object code has no entry point")
    _engines.append(engine)
    return ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)(address)
