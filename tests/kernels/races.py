"""A race checker for Triton's interpreter."""

import sys

import numpy as np

# What each kind of access races with. A volatile load may see an atomic's old value or its new one, and says so.
CONFLICTS = {
    "load": ("store", "atomic"),
    "volatile": ("store",),
    "atomic": ("store", "load"),
    "store": ("store", "load", "volatile", "atomic"),
}


class Races:
    """Watches the interpreter's accesses, and assumes the worst: that each is made by another thread.

    Within a program, two accesses to an address race if they conflict and no barrier separates them. The one exception
    is a store through the very pointers of the load before it. Between programs, barriers do not count.
    """

    def __init__(self, interpreter, monkeypatch, without):
        self.found, self.barriers, self.without = set(), set(), without
        builder, launcher = interpreter.interpreter_builder, interpreter.GridExecutor
        load, store, atomic = builder.create_masked_load, builder.create_masked_store, builder.create_atomic_rmw
        start = launcher.__call__

        def launch(*arguments, **options):
            self.earlier, self.phase, self.last_load = {kind: {} for kind in CONFLICTS}, 0, None
            return start(*arguments, **options)

        def watched_load(pointers, mask, other, cache, eviction, volatile):
            self.access(builder.grid_idx, pointers.data, mask.data, "volatile" if volatile else "load")
            return load(pointers, mask, other, cache, eviction, volatile)

        def watched_store(pointers, value, mask, *rest):
            self.access(builder.grid_idx, pointers.data, mask.data, "store")
            return store(pointers, value, mask, *rest)

        def watched_atomic(operation, pointers, value, mask, *rest):
            self.access(builder.grid_idx, pointers.data, mask.data, "atomic")
            return atomic(operation, pointers, value, mask, *rest)

        monkeypatch.setattr(launcher, "__call__", launch)
        monkeypatch.setattr(builder, "create_masked_load", watched_load)
        monkeypatch.setattr(builder, "create_masked_store", watched_store)
        monkeypatch.setattr(builder, "create_atomic_rmw", watched_atomic)
        monkeypatch.setattr(builder, "create_barrier", self.barrier)

    def barrier(self):
        frame = sys._getframe()
        while "asrfeat/kernels/cuda" not in frame.f_code.co_filename:
            frame = frame.f_back
        self.barriers.add(place := (frame.f_code.co_filename, frame.f_lineno))
        self.phase += place != self.without

    def access(self, program, pointers, mask, kind):
        addresses = pointers[np.broadcast_to(mask.astype(bool), pointers.shape)].tolist()
        if kind == "store" and len(set(addresses)) < len(addresses):
            self.found.update(addresses)
        in_place = kind == "store" and np.array_equal(pointers, self.last_load)
        for earlier in (self.earlier[other] for other in CONFLICTS[kind] if not (in_place and other == "load")):
            for address in earlier.keys() & addresses:
                if earlier[address][0] != program or earlier[address][1] == self.phase:
                    self.found.add(address)
        self.earlier[kind].update(dict.fromkeys(addresses, (program, self.phase)))
        self.last_load = pointers if kind == "load" else None
