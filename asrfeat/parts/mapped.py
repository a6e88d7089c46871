"""The scratch files that are mapped into memory, and a way to stop their pages from piling up in this process."""

import mmap
import weakref

MAPPED = weakref.WeakSet[mmap.mmap]()


def release() -> None:
    """Take the mapped rows out of this process's memory. They stay in the system's file cache while it has room."""
    for mapped in list(MAPPED) if hasattr(mmap, "MADV_DONTNEED") else ():
        mapped.madvise(mmap.MADV_DONTNEED)
