"""Ways to stop pages from piling up in this process: those of mapped scratch files, and those that are free."""

import ctypes
import mmap
import platform
import weakref

MAPPED = weakref.WeakSet[mmap.mmap]()


def release() -> None:
    """Take the mapped rows out of this process's memory. They stay in the system's file cache while it has room."""
    for mapped in list(MAPPED) if hasattr(mmap, "MADV_DONTNEED") else ():
        mapped.madvise(mmap.MADV_DONTNEED)


def trim_heap() -> None:
    """Give the system the free pages between those in use, which glibc would keep."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
