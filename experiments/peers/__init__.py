"""Two shields from other packages, adapted to the shape of ours. See `__main__.py`."""

import os

# JAX reads these when it loads. Both packages recommend double precision and one thread.
os.environ |= {"JAX_ENABLE_X64": "1", "JAX_PLATFORMS": "cpu", "OPENBLAS_NUM_THREADS": "1"}
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
