"""The maths of the inertial model, as kernels that run under NumPy or Numba."""

import kalman_ros.estimation._product  # noqa: F401 (it compiles their ``@``)
