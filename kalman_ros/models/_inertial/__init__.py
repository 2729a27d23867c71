"""The maths of the inertial model, as kernels that run under NumPy or Numba."""
