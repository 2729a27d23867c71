"""Changes to vectors and matrices in place. Compiled, they are plain loops.

Numba's own ``+=`` and ``[:] =`` prepare for broadcasting and overlap, which at a filter's sizes
takes longer than the arithmetic, and most of the time that compiling takes.
"""

from collections.abc import Callable

from kalman_ros.common import Array
from kalman_ros.compiled._accelerate import compiled_as


def _build_assign() -> Callable[..., None]:
    def loops(target: Array, source: Array, factor: float = 1.0) -> None:
        for i in range(len(target)):
            if target.ndim == 1:
                target[i] = factor * source[i]
            else:
                for j in range(target.shape[1]):
                    target[i, j] = factor * source[i, j]

    return loops


def _build_add() -> Callable[..., None]:
    def loops(target: Array, source: Array, factor: float = 1.0) -> None:
        for i in range(len(target)):
            if target.ndim == 1:
                target[i] += factor * source[i]
            else:
                for j in range(target.shape[1]):
                    target[i, j] += factor * source[i, j]

    return loops


def _build_add_product() -> Callable[..., None]:
    def loops(target: Array, left: Array, right: Array, factor: float = 1.0) -> None:
        for i in range(len(left)):
            for k in range(len(right)):
                if left[i, k] != 0.0:
                    weight = factor * left[i, k]
                    for j in range(right.shape[1]):
                        target[i, j] += weight * right[k, j]

    return loops


def _build_symmetrise() -> Callable[..., None]:
    def loops(M: Array, factor: float = 0.5) -> None:
        for i in range(len(M)):
            for j in range(i + 1):
                M[i, j] = M[j, i] = factor * (M[i, j] + M[j, i])

    return loops


def _build_squares() -> Callable[..., float]:
    def loops(values: Array) -> float:
        total = 0.0
        for value in values.flat:
            total += value * value
        return total

    return loops


@compiled_as(_build_assign)
def assign(target: Array, source: Array, factor: float = 1.0) -> None:
    """Set target to factor times source, which has its shape and may be the same array."""
    target[...] = source if factor == 1.0 else factor * source


@compiled_as(_build_add)
def add(target: Array, source: Array, factor: float = 1.0) -> None:
    """Add factor times source to target, which has its shape."""
    target += source if factor == 1.0 else factor * source


@compiled_as(_build_add_product)
def add_product(target: Array, left: Array, right: Array, factor: float = 1.0) -> None:
    """Add factor times left @ right to target. It suits a left that is mostly zero."""
    add(target, left @ right, factor)


@compiled_as(_build_symmetrise)
def symmetrise(M: Array, factor: float = 0.5) -> None:
    """Set M to factor times (M + M')."""
    M[...] = factor * (M + M.T)


@compiled_as(_build_squares)
def squares(values: Array) -> float:
    """Return the sum of the squares, which is finite only if every value is."""
    flat = values.ravel()
    return flat.dot(flat)
