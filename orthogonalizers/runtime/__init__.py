"""The ground floor: memory, threads, the machine's limits, and compiling and running kernels.

It serves both packages and imports nothing of theirs. Only `llvm` and `codegen` import LLVM, and only `codegen`
imports Numba.

A kernel is a serial function that works on the rows ``lo:hi``, and whose `part` says which thread's accumulator to use.
`signature` describes its other parameters. The `pool` splits the rows over threads and takes each chunk through several
kernels while it is in cache, which is how passes are fused.
"""
