"""Settings for the whole process, which a command may make and a library may not."""

import atexit
import ctypes
import gc
import os
import platform

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3


def prepare() -> None:
    # Torch's idle threads would otherwise spin on the cores that the Numba kernels need next.
    os.environ.setdefault("GOMP_SPINCOUNT", "2000")
    os.environ.setdefault("KMP_BLOCKTIME", "0")
    if not os.access(os.path.expanduser("~"), os.W_OK):  # noqa: PTH111 (Path's raises where there is no home)
        from asrfeat.runtime.jit import private_folder

        for variable, name in (("MPLCONFIGDIR", "matplotlib"), ("TRITON_CACHE_DIR", "triton")):
            if folder := private_folder():
                os.environ.setdefault(variable, f"{folder}/{name}")
    # Imports and graphs make millions of small objects and few cycles. By default Python would scan them many times.
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
    if platform.libc_ver()[0] == "glibc":
        # Every pass frees and allocates the same arrays. Faulting their pages in anew can cost more than filling them.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, 32 << 20)
        mallopt(M_TRIM_THRESHOLD, 256 << 20)
