"""One Python source for the maths, compiled by Numba where that is installed."""

from kalman_ros.compiled._accelerate import (
    accelerate,
    accelerate_soon,
    compiled_as,
    entry,
    is_cached,
    kernel,
    on_numpy,
    why_disabled,
)
from kalman_ros.compiled._in_place import add, add_product, assign, squares, symmetrise
from kalman_ros.compiled._product import product
