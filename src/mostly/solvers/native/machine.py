"""Naming object code by all that it depends on, and loading it into this process."""

import ctypes
import hashlib
import sys
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite
import llvmlite.binding as llvm

ENTRY = "mostly_entry"
FORMAT = 1
"""Raise this with any change to how kernels are compiled or called."""

Entry = Callable[[Any, Any, bytes], int]
"""Numba's own convention: room for the result, room for an exception, then the packed arguments; gives 0 if well."""

_engines: list[Any] = []  # an engine owns the memory of its code


@cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def target_machine() -> Any:
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=3, jit=True)


@cache
def _platform() -> str:
    numba = find_spec("numba")
    version = Path(str(numba and numba.origin)).with_name("_version.py").read_bytes()
    return repr((FORMAT, sys.version, version, llvmlite.__version__, llvm.get_process_triple(), _processor()))


@cache
def _fingerprint(function: FunctionType) -> str:
    """The function's code, with that of the functions it calls and the constants it reads."""
    code = function.__code__
    read = [function.__globals__.get(name) for name in code.co_names]
    parts = [_fingerprint(value) if isinstance(value, FunctionType) else value for value in read]
    constants = [part for part in parts if isinstance(part, str | int | float | tuple)]
    return repr((code.co_code, code.co_consts, code.co_names, constants, function.__annotations__.get("return")))


def file_name(function: FunctionType, layout: object) -> str:
    digest = hashlib.sha256(repr((_platform(), _fingerprint(function), layout)).encode())
    return f"{function.__name__}-{digest.hexdigest()[:32]}.o"


def load(code: bytes) -> Entry:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    address = engine.get_function_address(ENTRY)
    if not address:
        raise RuntimeError("the object code has no entry point")
    _engines.append(engine)
    return ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)(address)
