"""Compiling a kernel with Numba. Only a run that misses the cache imports this."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import count
from types import FunctionType, SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from mostly.runtime import clock
from mostly.solvers.native import hints, machine

# Without Numba's runtime there is no reference counting. None of the fast-math flags touches infinities or sums' order.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"nsz", "contract"}, "no_cfunc_wrapper": True}

_compiled: set[tuple[FunctionType, tuple[Any, ...]]] = set()


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        byte = ir.IntType(8).as_pointer()
        word = ir.IntType(32)
        hint = builder.module.declare_intrinsic(
            "llvm.prefetch", [byte], ir.FunctionType(ir.VoidType(), [byte, *[word] * 3])
        )
        # The flags: for reading, into the nearest cache, as data.
        builder.call(hint, [builder.bitcast(builder.gep(data, [values[1]]), byte), word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.none(array, types.intp), emit


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    """LLVM IR that is only ever linked into a kernel.

    Numba would optimise each helper twice and make machine code of it, and then do so again for each of its callers.
    """

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self._codegen.target_data)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _FrontEnd(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.library = _Unoptimised(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


def _with_helpers(function: FunctionType, compiled: Callable[[FunctionType], Any]) -> FunctionType:
    scope = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(scope.get(name), FunctionType):
            scope[name] = _prefetch if scope[name] is hints.prefetch else compiled(scope[name])
    return FunctionType(function.__code__, scope, function.__name__)


@cache
def _inlined(function: FunctionType) -> Any:
    options = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True, "pipeline_class": _FrontEnd}
    return numba.njit(**options)(_with_helpers(function, _inlined))


@cache
def _dispatcher(function: FunctionType) -> Any:
    return numba.njit(nogil=True, error_model="numpy")(_with_helpers(function, _dispatcher))


def ordinary(function: FunctionType, arguments: tuple[Any, ...]) -> Any:
    """The kernel as a Numba dispatcher, compiled for these arguments."""
    signature = tuple(map(numba.typeof, arguments))
    if (function, signature) not in _compiled:
        with clock.paused(), _jit_enabled():
            _dispatcher(function).compile(signature)
        _compiled.add((function, signature))
    return _dispatcher(function)


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging the user's own code. In plain Python the kernels would take hours."""
    with global_compiler_lock:
        disabled = numba.config.DISABLE_JIT
        numba.config.DISABLE_JIT = False
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled


def _numba_type(layout: Any) -> Any:
    if layout in (int, float):
        return types.int64 if layout is int else types.float64
    head, rest = layout
    if isinstance(head, np.dtype):
        return types.Array(numba.from_dtype(head), rest, "C")
    return types.BaseTuple.from_types([_numba_type(member) for member in rest], head)


def _unpack(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """Emit the code that reads one value as `signatures.pack` wrote it."""
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_unpack(context, builder, member, words) for member in kind])
    if not isinstance(kind, types.Array):
        return builder.bitcast(next(words), context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(next(words), array.data.type)
    shape = [next(words) for _ in range(kind.ndim)]
    item = context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    strides = [item]
    for extent in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], extent))
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=item, meminfo=None)
    return array._getvalue()


@_jit_enabled()
def object_code(function: FunctionType, layouts: tuple[Any, ...], results: int, portable: bool) -> bytes:
    """Code that needs nothing from Numba or Python when it runs."""
    result = {0: types.none, 1: types.float64}.get(results, types.UniTuple(types.float64, results))
    signature = result(*map(_numba_type, layouts))
    _inlined(function).compile(signature)
    body = _inlined(function).overloads[signature.args]
    module = llvm.parse_assembly(str(_entry(body)))
    module.link_in(llvm.parse_assembly(body.library.get_llvm_str()))
    for part in (*module.functions, *module.global_variables):
        if not part.is_declaration and part.name != machine.ENTRY:
            part.linkage = "internal"
    target = machine.target_machine(portable)
    builder = llvm.create_pass_builder(target, _tuning())
    builder.getModulePassManager().run(module, builder)
    for part in module.functions:
        if part.is_declaration and not part.name.startswith("llvm."):
            # Loading code with a symbol that is missing would end the process.
            raise RuntimeError(f"{function.__name__} needs {part.name}")
    return target.emit_object(module)


def _tuning() -> Any:
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = True
    tuning.slp_vectorization = False
    return tuning


def _entry(body: Any) -> Any:
    """A module whose one function unpacks the words and calls the kernel's body."""
    context = body.target_context
    kinds = body.signature.args
    module = context.create_module("entry")
    callee = context.declare_function(module, body.fndesc)
    word = ir.IntType(64)
    kind = ir.FunctionType(callee.ftype.return_type, [*callee.ftype.args[:2], word.as_pointer()])
    entry = ir.Function(module, kind, machine.ENTRY)
    builder = ir.IRBuilder(entry.append_basic_block())
    words = (builder.load(builder.gep(entry.args[2], [word(place)])) for place in count())
    values = [_unpack(context, builder, each, words) for each in kinds]
    builder.ret(builder.call(callee, [*entry.args[:2], *context.get_arg_packer(kinds).as_arguments(builder, values)]))
    return module
