"""What torchrun tells a process. It needs no torch, so a command can ask before importing that."""

import os


def is_first_rank() -> bool:
    """Under torchrun, the one process that writes results. Otherwise, the only one."""
    return os.environ.get("WORLD_SIZE", "1") == "1" or os.environ.get("RANK", "0") == "0"
