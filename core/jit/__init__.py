"""Compiled kernels, their disk cache and SIMD: the only code that uses numba or llvmlite."""
