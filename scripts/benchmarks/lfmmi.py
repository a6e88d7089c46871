"""What a run with emission=lfmmi costs, and how much of that is the network and its denominator.

    python scripts/benchmark.py lfmmi OUT [OVERRIDE ...]

The overrides follow `experiment=custom emission=lfmmi`. A network that the cache holds already takes no time.
"""

import resource
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import asrfeat
from asrfeat.kernels.shared_graph import SharedGraph
from asrfeat.stages import networks


def main(arguments: list[str]) -> None:
    if not arguments or "=" in arguments[0] or arguments[0].startswith("-"):
        sys.exit(__doc__)
    seconds = defaultdict[str, float](float)

    def timed(owner: Any, name: str) -> Any:
        """A patch that adds the time of each call of `owner.name` to `seconds`."""
        work: Callable[..., Any] = getattr(owner, name)

        def counted(*given: Any) -> Any:
            start = time.perf_counter()
            answer = work(*given)
            seconds[name] += time.perf_counter() - start
            return answer

        return patch.object(owner, name, counted)

    with timed(networks, "train_scorer"), timed(SharedGraph, "sums"):
        results = asrfeat.run("custom", out=arguments[0], overrides=["emission=lfmmi", *arguments[1:]])
    print(results)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"the whole run takes {results.seconds['total'] / 60:.1f} minutes and {peak:.1f} GB")
    training = seconds["train_scorer"]
    share = seconds["sums"] / training
    print(f"the network trains for {training / 60:.1f} minutes, {share:.0%} of them in the denominator")
