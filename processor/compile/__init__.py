"""How the kernels are compiled: numba's options, SIMD steps, and fast log and exp."""
