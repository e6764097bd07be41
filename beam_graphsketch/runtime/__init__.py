"""Compiling and running kernels: Numba, LLVM intrinsics and the thread pool."""
