"""How the kernels are compiled, and the SIMD vectors that they compute with."""
