"""Copy a function so that it runs on symbols, and note everything else that it reads.

A tape holds the globals, attributes and arrays that the function read as constants. So it is
valid only while they are unchanged, and a function that might read anything else is refused.
"""

import builtins
import dis
import functools
import inspect
import sys
from collections.abc import Callable
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NoReturn, TypeVar

import numpy as np

from kalman_ros.tracing._stand_ins import stand_ins
from kalman_ros.tracing._symbols import Trace, Untraceable

T = TypeVar("T")

_IMMUTABLE = (float, int, str, bytes, type(None), slice, range, np.number, np.bool_)
_LIBRARIES = ("math", "numpy", "scipy")  # only what has a stand-in is known to be pure
_MOST_VALUES = 5000  # in an array or a list, since each step compares them with a copy
_HANDLERS = ("PUSH_EXC_INFO", "SETUP_FINALLY", "SETUP_WITH")  # the last two are Python 3.10's
_MARK = "_differentiates"


def differentiates(thing: T) -> T:
    """Mark a function of (function, x), or a class of them, that a trace does exactly."""
    setattr(thing, _MARK, True)
    return thing


class Capture:
    """Makes the copies for one trace.

    Args:
        trace: The run that they will be part of.
        reads: What earlier traces of the function read. This one adds to it.
    """

    def __init__(self, trace: Trace, reads: dict[Any, tuple[str, Any, Any]]) -> None:
        self._trace, self._reads = trace, reads
        self._copies: dict[int, tuple[Any, Any]] = {}  # the original keeps its id in use

    def while_unchanged(self, result: T) -> Callable[[], T | None]:
        """Return a function that gives ``result``, or None once something read has changed."""
        names: dict[str, Any] = {"result": result}
        tests = ["True"]
        for i, (test, holder, value) in enumerate(self._reads.values()):
            names[f"holder{i}"], names[f"value{i}"] = holder, value
            tests.append(test.format(f"holder{i}", f"value{i}"))
        lines = [
            "def check():",
            f" try: return result if {' and '.join(tests)} else None",
            " except Exception: return None",
        ]
        exec("\n".join(lines), names)  # a loop would take as long as the filter's step
        return names["check"]

    def copy(self, value: Any, name: str = "", watch: bool = True) -> Any:
        """Return what a traced function gets in place of ``value``."""
        if isinstance(value, _IMMUTABLE):
            return value
        if id(value) not in self._copies:
            self._copies[id(value)] = value, self._make(value, name, watch)
        return self._copies[id(value)][1]

    def attribute(self, holder: Any, name: str) -> Any:
        """Return the copy of an attribute."""
        label = f"{getattr(holder, '__name__', type(holder).__name__)}.{name}"
        if _is_library(holder):
            return self.copy(getattr(holder, name), label)
        if isinstance(found := inspect.getattr_static(type(holder), name, None), property):
            self._note(f"{{}}.{name} is {{}}", type(holder), found)
            return self.copy(found.fget)(self.copy(holder))
        value = getattr(holder, name)
        if not name.isidentifier():
            raise Untraceable(f"it uses {label}")
        self._note(f"{{}}.{name} {'==' if inspect.ismethod(value) else 'is'} {{}}", holder, value)
        return self.copy(value, label)

    def _note(self, test: str, holder: Any, value: Any) -> None:
        self._reads.setdefault((test, id(holder)), (test, holder, value))

    def _make(self, value: Any, name: str, watch: bool) -> Any:
        kind: Any = type(value)
        if id(value) in stand_ins():
            return stand_ins()[id(value)]
        if value is super:
            return _super
        if inspect.getattr_static(value, _MARK, False):
            return self._trace.jacobian
        if isinstance(value, type) and issubclass(value, Exception):
            return value
        if kind is np.ndarray and value.dtype.kind in "fib" and value.size <= _MOST_VALUES:
            if watch:
                self._note("{}.tobytes() == {}", value, value.tobytes())
            frozen = value.copy()
            frozen.flags.writeable = False
            return frozen
        if kind in (list, dict, tuple) and len(value) <= _MOST_VALUES:
            if kind is not tuple:
                self._note("{} == {}", value, value.copy())
            if kind is dict:
                return {key: self.copy(item, name) for key, item in value.items()}
            items = [self.copy(item, name) for item in value]
            return items if kind is list else tuple(items)
        if kind is MethodType:
            return MethodType(self.copy(value.__func__, name), self.copy(value.__self__, name))
        if kind is functools.partial:
            function, arguments, options = self.copy((value.func, value.args, value.keywords), name)
            return functools.partial(function, *arguments, **options)
        if kind is FunctionType and not _is_library(inspect.getmodule(value)):
            return self._function(value)
        return _Proxy(self, value, name or kind.__name__)

    def _function(self, function: FunctionType) -> Any:
        code, names = function.__code__, set()
        for instruction in _instructions(code):
            outer = instruction.opname == "STORE_DEREF" and instruction.argval in code.co_freevars
            if outer or instruction.opname in ("STORE_GLOBAL", "IMPORT_NAME"):
                return _Proxy(self, None, f"import, global or nonlocal in {function.__name__}")
            if instruction.opname in _HANDLERS:  # a tape has no branch for an exception
                return _Proxy(self, None, f"try or with in {function.__name__}")
            if instruction.opname == "LOAD_GLOBAL":
                names.add(instruction.argval)
        # NumPy's methods import through their caller's builtins.
        scope: dict[str, Any] = {"__builtins__": {"__import__": __import__}}
        cells = tuple(CellType() for _ in code.co_freevars)
        twin = FunctionType(code, scope, function.__name__, None, cells)
        self._copies[id(function)] = function, twin  # it may call itself
        watch = not function.__globals__.get("__name__", "").startswith("kalman_ros.")
        for name in ("__code__", "__defaults__", "__kwdefaults__") if watch else ():
            self._note(f"{{}}.{name} is {{}}", function, getattr(function, name))
        for name in names:
            value = function.__globals__.get(name, getattr(builtins, name, None))
            if watch and name in function.__globals__:
                self._note(f"{{}}[{name!r}] is {{}}", function.__globals__, value)
            scope[name] = self.copy(value, name, watch)
        for name, cell, own in zip(
            code.co_freevars, function.__closure__ or (), cells, strict=True
        ):
            if watch:
                self._note("{}.cell_contents is {}", cell, cell.cell_contents)
            own.cell_contents = self.copy(cell.cell_contents, name, watch)
        twin.__defaults__ = self.copy(function.__defaults__)
        twin.__kwdefaults__ = self.copy(function.__kwdefaults__)
        return twin


class _Proxy:
    """Stands in for a module or any other object, whose attributes may be read."""

    def __init__(self, capture: Capture, original: Any, name: str) -> None:
        object.__setattr__(self, "parts", (capture, original, name))

    def __getattribute__(self, name: str) -> Any:
        capture, original, _ = _parts(self)
        return _Proxy if name == "__class__" else capture.attribute(original, name)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        capture, original, name = _parts(self)
        call = inspect.getattr_static(type(original), "__call__", None)
        if not inspect.isfunction(call):
            raise Untraceable(f"it uses {name}")
        capture._note("{}.__call__ is {}", type(original), call)
        return capture.copy(call, name)(self, *arguments, **options)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise Untraceable(f"it sets the attribute {name}")

    def _refuse(self, *_: Any) -> NoReturn:
        raise Untraceable(f"it uses {_parts(self)[2]}")

    __bool__ = __eq__ = __getitem__ = __len__ = __float__ = _refuse  # type: ignore[assignment]


def _super() -> Any:
    """Stand in for ``super()``, which finds its class and its object in its caller's frame."""
    frame = sys._getframe(1)
    capture, owner, _ = _parts(frame.f_locals["__class__"])
    original = _parts(frame.f_locals[frame.f_code.co_varnames[0]])[1]
    return _Proxy(capture, super(owner, original), "super")


def _parts(proxy: _Proxy) -> tuple[Capture, Any, str]:
    return object.__getattribute__(proxy, "parts")


def _is_library(thing: Any) -> bool:
    return isinstance(thing, ModuleType) and thing.__name__.partition(".")[0] in _LIBRARIES


@functools.lru_cache(maxsize=256)
def _instructions(code: CodeType) -> tuple[dis.Instruction, ...]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return sum(map(_instructions, inner), tuple(dis.get_instructions(code)))
