"""What one worker process takes of a machine. It imports nothing, so it can precede NumPy."""

#: The interpreter, NumPy, Numba and the kernels, before any simulator.
IDLE_BYTES = 250_000_000
#: The variables that give the BLAS libraries their threads. NumPy reads them as it loads.
THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
