"""One Python source for the maths, compiled by Numba where that is installed.

An `entry` runs as plain NumPy until `accelerate` switches its machine code in. Only
a child process ever compiles, so the caller neither stalls nor keeps the compiler's
memory. ``KALMAN_ROS_NUMBA=0`` keeps everything on NumPy.
"""

import contextlib
import functools
import gc
import importlib
import importlib.util
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

from kalman_ros.compiled import _code_cache

Function = Callable[..., Any]
FunctionT = TypeVar("FunctionT", bound=Function)

# Division by zero gives inf or NaN as in NumPy. No fast-math, as kernels test for NaN.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Raise this when what `_compile` stores changes.
_FORMAT = 2
# How much a background compiler yields to the robot's other processes (0 to 19).
_NICENESS = 10
# The inertial filter's kernels run no faster with more optimisation, which takes a third longer.
_QUICKLY = {"NUMBA_OPT": "1", "NUMBA_LOOP_VECTORIZE": "0"}
_ROOM_FOR_TWO = 3 << 30  # bytes of memory
# Seconds that exit waits for a load in progress; Python cannot safely stop inside LLVM.
_EXIT_PATIENCE = 5.0


class _Entry:
    """A function that Python calls, and the version of it that now runs."""

    def __init__(self, source: Function, signature: str, on_demand: bool) -> None:
        self.source = source
        self.on_demand = on_demand
        self.signature = signature
        self.name = f"{source.__module__}:{source.__qualname__}"
        self.call: Any = functools.update_wrapper(functools.partial(source), source)
        """What callers hold. A forwarding function would cost more than some kernels do."""
        self.compiled = self.requested = False

    def aim(self, target: Function) -> None:
        """Let all later calls go to ``target``."""
        self.call.__setstate__((target, (), None, vars(self.call)))

    @functools.cached_property
    def path(self) -> Path:
        """Where its machine code is kept."""
        return _code_cache.path_for(self.source, f"{self.signature} {_OPTIONS} {_FORMAT}", _sources)


_sources: dict[Function, Function] = {}  # what kernels call -> its plain Python
_primitives: set[Function] = set()  # those whose source builds the code; see compiled_as
_entries: dict[Function, _Entry] = {}
_loading = threading.Lock()
_exiting = threading.Event()
if hasattr(os, "register_at_fork"):  # A fork in the middle of a load would inherit half of it.
    _release = _loading.release
    os.register_at_fork(before=_loading.acquire, after_in_parent=_release, after_in_child=_release)


def kernel(function: FunctionT) -> FunctionT:
    """Mark a function that entries and other kernels call by its global name."""
    _sources[function] = function
    return function


def compiled_as(build: Callable[[], Function]) -> Callable[[FunctionT], FunctionT]:
    """Mark a primitive whose compiled form is what ``build``, which may import Numba, returns."""

    def decorate(function: FunctionT) -> FunctionT:
        _sources[function] = build
        _primitives.add(function)
        return function

    return decorate


def entry(signature: str, *, hot_after: int = 0) -> Callable[[FunctionT], FunctionT]:
    """Mark a module-level kernel that Python calls, with positional arguments only.

    Args:
        signature: Its Numba signature. Compiled code raises TypeError for other types.
        hot_after: If positive, this many plain calls start its acceleration in the
            background, and `accelerate` passes it over unless it is named. That suits
            library code, which nodes import but may never run.
    """

    def decorate(function: FunctionT) -> FunctionT:
        state = _Entry(function, signature, on_demand=hot_after > 0)
        call, calls = state.call, 0

        def count(*args: Any) -> Any:
            nonlocal calls
            calls += 1
            if calls == hot_after:
                accelerate(wait=False, only=[call])
            return function(*args)

        if hot_after > 0:
            state.aim(count)
        _sources[call] = function
        _entries[call] = state
        return cast(FunctionT, call)

    return decorate


def accelerate(wait: bool, *, only: Iterable[Function] | None = None) -> bool:
    """Switch entries to compiled code, and return whether they all run it now.

    Args:
        wait: Whether to return only when done, which may take a minute. Otherwise the
            switch happens in the background, and `on_numpy` tells when.
        only: The entries to switch; by default those imported so far.
    """
    pending = _pending(only)
    if not wait:
        _switch_later(pending, _NICENESS)
    elif pending and not why_disabled():
        _switch(pending, niceness=0)
    return all(state.compiled for state in pending)


def accelerate_soon(*, only: Iterable[Function] | None = None) -> bool:
    """Load the compiled code if it is all cached. If not, return at once and compile meanwhile."""
    if is_cached(only=only):
        return accelerate(wait=True, only=only)
    _switch_later(_pending(only), niceness=0)
    return False


def on_numpy(*, only: Iterable[Function] | None = None) -> list[str]:
    """Return the names of the entries that `accelerate` has yet to switch."""
    return [state.name for state in _pending(only)]


def is_cached(*, only: Iterable[Function] | None = None) -> bool:
    """Return whether `accelerate` would only load, which takes a fraction of a second."""
    try:
        return not why_disabled() and all(_code_cache.read(s.path) for s in _pending(only))
    except OSError:  # nowhere to keep a cache
        return False


def why_disabled() -> str:
    """Return why everything stays on NumPy, or "" if it need not."""
    if os.environ.get("KALMAN_ROS_NUMBA") == "0":
        return "KALMAN_ROS_NUMBA is 0"
    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        return "NUMBA_DISABLE_JIT is set"
    return "" if importlib.util.find_spec("numba") else "Numba is missing: see docs/install.md"


def _pending(only: Iterable[Function] | None) -> list[_Entry]:
    if only is None:
        only = [call for call, state in _entries.items() if not state.on_demand]
    return [_entries[call] for call in only if not _entries[call].compiled]


def _switch_later(states: list[_Entry], niceness: int) -> None:
    if (states := [state for state in states if not state.requested]) and not why_disabled():
        for state in states:
            state.requested = True
        _guard_exit()
        threading.Thread(target=_switch, args=(states, niceness), daemon=True).start()


def _switch(states: list[_Entry], niceness: int) -> None:
    try:
        missing = [state for state in states if _code_cache.read(state.path) is None]
        if missing:
            _compile_in_child(missing, niceness)
        for state in states:
            with _loading, contextlib.nullcontext() if state.on_demand else _no_collection():
                if not state.compiled and not _exiting.is_set():
                    state.aim(_load(state))
                    state.compiled = True
    except Exception as error:  # whatever is wrong with Numba, NumPy gives the same results
        if not _exiting.is_set():
            message = f"running on NumPy, as Numba failed (KALMAN_ROS_NUMBA=0 skips it): {error}"
            warnings.warn(message, RuntimeWarning, stacklevel=3)


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """Keep the garbage collector off Numba's objects: each pass would stop every thread."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        if was_enabled:
            gc.enable()


def _compile_in_child(states: list[_Entry], niceness: int) -> None:
    """Where there is room, a second compiler works from the other end of the list."""
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    helped = len(states) > 2 and (os.cpu_count() or 1) > 1 and memory > _ROOM_FOR_TWO
    with contextlib.ExitStack() as children:
        child = children.enter_context(_compiler(states, niceness))
        if helped:
            children.enter_context(_compiler(states[::-1], niceness))
        assert child.stdout is not None
        output = child.stdout.read().decode(errors="replace")
        if child.wait() != 0:
            raise RuntimeError(output.strip() or f"the compiler ended with {child.returncode}")


def _compiler(states: list[_Entry], niceness: int) -> "subprocess.Popen[bytes]":
    command = [sys.executable, "-c", f"import {__name__} as module; module._child_main()"]
    command += [str(niceness), str(states[0].path.parent), *(state.name for state in states)]
    effort = {} if any(state.on_demand for state in states) else _QUICKLY
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    return subprocess.Popen(
        command,
        stdin=subprocess.PIPE,  # never written: it closes when this process is done with it
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        cwd=os.sep,  # "-c" would import from the working directory first
        env={**effort, **os.environ, "PYTHONPATH": path},
        start_new_session=True,  # Ctrl-C is for the parent
    )


def _load(state: _Entry) -> Function:
    """Return a dispatcher that holds the stored code, and cannot compile.

    This makes the same private calls as Numba's own cache. That one misses edits to kernels
    in other modules and compiles in the caller on a miss. It also imports the whole compiler:
    measured, 0.61 s and 156 MB for the inertial filter, against 0.25 s and 130 MB.
    """
    payload = _code_cache.read(state.path)
    if payload is None:
        raise RuntimeError(f"{state.name} was edited after it was imported")
    import numba
    from numba.core.compiler import CompileResult
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.runtime import rtsys

    importlib.import_module("numpy.ma")  # or Numba would, in the first call
    if b"numba_x" in payload or b"numba_ez_" in payload:
        # The code calls BLAS or LAPACK, and its first call would stop to import them.
        importlib.import_module("scipy.linalg.cython_lapack")
    with global_compiler_lock:
        dispatcher: Any = numba.njit(**_OPTIONS)(state.source)
        context = dispatcher.targetctx
        rtsys.initialize(context)
        dispatcher.add_overload(CompileResult._rebuild(context, *pickle.loads(payload)))
        dispatcher.disable_compile()
    return cast(Function, dispatcher)


def _child_main() -> None:
    """Compile the entries named on the command line into the cache."""
    niceness, folder, *names = sys.argv[1:]
    os.nice(int(niceness))
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    for name in names:
        importlib.import_module(name.partition(":")[0])
    from numba.extending import overload

    def always(source: Function) -> Function:
        return lambda *args, **kwargs: source

    for called, source in _sources.items():
        body = source() if called in _primitives else source
        overload(called, jit_options=_OPTIONS, strict=False)(always(body))
    named = {state.name: state for state in _entries.values()}
    # Compilers share the work. One that finds the rest taken does not wait: their owner may be
    # stopped, or starved of CPU.
    for share in True, False:
        for state in map(named.__getitem__, names):
            path = Path(folder, state.path.name)
            with _code_cache.claim(path) as is_ours:
                if (is_ours or not share) and _code_cache.read(path) is None:
                    _code_cache.write(path, _compile(state))


def _compile(state: _Entry) -> bytes:
    """Return the machine code, in the form that `_load` takes."""
    import numba
    from llvmlite.binding import parse_assembly
    from numba.core.serialize import dumps

    dispatcher: Any = numba.njit(state.signature, **_OPTIONS)(state.source)
    (result,) = dispatcher.overloads.values()
    # Numba stores the code a second time, for inlining, and parsing that takes most of the time
    # and memory of a load. Nothing inlines a loaded entry, so keep only the names it looks up.
    names = result.fndesc.llvm_func_name, result.fndesc.llvm_cpython_wrapper_name
    stubs = "".join(f'define void @"{name}"() {{ ret void }}\n' for name in names)
    result.library._shared_module = parse_assembly(stubs)
    # It also lists the module of every function inside, and a load would import each: one of them
    # brings in SciPy. Only those that hold constants are needed.
    *code, modules = result._reduce()
    return bytes(dumps((*code, tuple(module for module in modules if module.consts))))


def _exit_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


@functools.cache
def _guard_exit() -> None:
    """Let a load finish before Python exits. In ``atexit`` it would be too late to import Numba."""
    threading.Thread(target=_finish_loading, daemon=False).start()


def _finish_loading() -> None:
    threading.main_thread().join()
    _exiting.set()
    if _loading.acquire(timeout=_EXIT_PATIENCE):
        _loading.release()
