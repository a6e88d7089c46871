"""`child.py module.function:N ARGUMENTS...` is `asrfeat ARGUMENTS...`, killed as the Nth call of that function returns.

Under torchrun, only the last rank is killed.
"""

import importlib
import itertools
import os
import signal
import sys

from asrfeat.cli import main

point, *arguments = sys.argv[1:]
path, fatal = point.split(":")
module, _, name = path.rpartition(".")
function, calls = getattr(importlib.import_module(module), name), itertools.count(1)


def doomed(*given):
    result = function(*given)
    if next(calls) == int(fatal) and int(os.environ.get("RANK", 0)) + 1 == int(os.environ.get("WORLD_SIZE", 1)):
        os.kill(os.getpid(), signal.SIGKILL)
    return result


setattr(sys.modules[module], name, doomed)
sys.exit(main(arguments))
