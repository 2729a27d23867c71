"""Steps of the update that compiled code does far faster in plain loops than as NumPy would."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kalman_ros.common import Array
from kalman_ros.compiled import compiled_as


def _invert() -> Callable[..., Any]:
    def gauss_jordan(S: Array) -> tuple[Array, float]:
        inverse, determinant = S.copy(), 1.0
        for k in range(len(S)):
            pivot, inverse[k, k] = inverse[k, k], 1.0
            determinant *= pivot
            for j in range(len(S)):
                inverse[k, j] /= pivot
            for i in range(len(S)):
                if i != k:
                    factor, inverse[i, k] = inverse[i, k], 0.0
                    for j in range(len(S)):
                        inverse[i, j] -= factor * inverse[k, j]
        if determinant == 0.0:
            raise np.linalg.LinAlgError("Singular matrix")
        return inverse, determinant

    return gauss_jordan


@compiled_as(_invert)
def invert(S: Array) -> tuple[Array, float]:
    """Return the inverse of a covariance, and its determinant."""
    return np.asarray(np.linalg.inv(S)), float(np.linalg.det(S))
