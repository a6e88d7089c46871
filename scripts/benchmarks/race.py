"""Timing contenders on the same work, in turn, once their answers are known to agree."""

import ctypes
import gc
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any

import torch

CORES = min(2, os.cpu_count() or 1)
THREADS = tuple(dict.fromkeys([1, CORES]))
SLOW = 5.0  # seconds; a peer that takes longer is timed only twice, its first call included
# Linux counts a parent's size into its child's peak memory. So each command is started by this small program, which
# writes the command's peak to a file.
LAUNCHER = """import resource, subprocess, sys
code = subprocess.call(sys.argv[2:])
open(sys.argv[1], "w").write(str(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss))
sys.exit(code)"""
_command_peaks: list[float] = []  # MB, of each call of `commands` since `measured` began


@dataclass(eq=False)
class Entry:
    """One contender at one number of threads, with the time of its first call and of its later ones."""

    name: str
    work: Callable[[], Any]
    threads: int = 1
    first: float = 0.0
    seconds: list[float] = field(default_factory=list)
    megabytes: float = 0.0

    def timed(self) -> tuple[float, Any]:
        with limited(self.threads):
            start = time.perf_counter()
            answer = self.work()
            return time.perf_counter() - start, answer

    def __str__(self) -> str:
        low, middle, high = (f"{figure(self.seconds):.3g}" for figure in (min, median, max))
        return f"{middle} ({low}-{high})"


def threaded(name: str, work: Callable[[], Any]) -> list[Entry]:
    return [Entry(name, work, threads) for threads in THREADS]


@contextmanager
def limited(threads: int) -> Iterator[None]:
    torch.set_num_threads(threads)
    with sys.modules["threadpoolctl"].threadpool_limits(threads) if "sklearn" in sys.modules else nullcontext():
        yield
    torch.set_num_threads(CORES)


def commands(*lines: Sequence[object], folder: Path | None = None, **environment: object) -> list[str]:
    """Run them side by side, with as many threads as torch has now, and give what each printed."""
    variables = os.environ | {"OMP_NUM_THREADS": str(torch.get_num_threads())}
    variables |= {name: str(value) for name, value in environment.items()}
    with tempfile.TemporaryDirectory() as scratch:
        started = []
        for number, line in enumerate(lines):
            log = Path(scratch, f"{number}.log")
            peak = Path(scratch, f"{number}.peak")
            with log.open("w") as file:
                launch = [sys.executable, "-S", "-c", LAUNCHER, str(peak), *map(str, line)]
                child = subprocess.Popen(launch, stdout=file, stderr=file, cwd=folder, env=variables)
            started.append((child, log, peak))
        for line, (child, log, _) in zip(lines, started, strict=True):
            if child.wait():
                sys.exit(f"{list(map(str, line))} failed:\n{log.read_text(errors='replace')[-2000:]}")
        _command_peaks.append(sum(int(peak.read_text()) for _, _, peak in started) / 1024)
        return [log.read_text(errors="replace") for _, log, _ in started]


def children_seconds() -> float:
    """The user and system CPU time of all the commands that have ended so far."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measured(work: Callable[[], Any]) -> tuple[Any, float]:
    """The answer, and the peak MB of the commands that it ran or else how far this process grew."""

    def status(key: str) -> float:
        return int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024

    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    _command_peaks.clear()
    before = status("VmRSS")
    answer = work()
    return answer, max(_command_peaks, default=max(0.0, status("VmHWM") - before))


class Races:
    def __init__(self, rounds: int) -> None:
        self.rounds = rounds
        self.rows: list[str] = []
        self.absent: set[str] = set()
        self.ratios: dict[str, float] = {}

    def present(self, peer: str, needs: str | Path) -> bool:
        """Whether the module or the file that a peer needs is installed. The summary lists the absent peers."""
        found = needs.exists() if isinstance(needs, Path) else find_spec(needs) is not None
        if not found:
            self.absent.add(peer)
        return found

    def run(self, work: str, ours: list[Entry], peers: list[Entry], agree: Callable[[Any, Any], bool]) -> None:
        """Time each contender. `agree` is given our first answer and each contender's, and must accept them all."""
        print(f"\n{work}", flush=True)
        answers: list[Any] = []
        for entry in (entries := ours + peers):
            (entry.first, answer), entry.megabytes = measured(entry.timed)
            answers = answers or [answer]
            if not agree(answers[0], answer):
                sys.exit(f"{entry.name} disagrees, so the work is not the same: {answer} against {answers[0]}")
        slow = [peer for peer in peers if peer.first > SLOW]
        for peer in slow:
            peer.seconds.append(peer.first)
        for done in range(self.rounds):
            for entry in entries:
                if not (done and entry in slow):
                    entry.seconds.append(entry.timed()[0])
        for entry in entries:
            figures = f"{entry!s:28} first call {entry.first:<8.3g} {entry.megabytes:5.0f} MB"
            print(f"  {entry.name:34} {entry.threads} thread(s)  {figures}", flush=True)
        best: Mapping[str, Entry] = {e.name: e for e in sorted(peers, key=lambda e: -median(e.seconds))}
        our_peak = max(entry.megabytes for entry in ours)
        our_cells = [work, str(ours[0]), str(ours[-1]), f"{ours[0].first:.3g}", f"{our_peak:.0f}"]
        for name in dict.fromkeys(peer.name for peer in peers):
            ratio = median(best[name].seconds) / median(ours[-1].seconds)
            self.ratios[f"{work}: {name}"] = ratio
            peer_cells = [name, str(best[name]), f"{best[name].megabytes:.0f}", f"{ratio:,.{1 if ratio < 100 else 0}f}"]
            self.rows.append(" | ".join(our_cells + peer_cells))
            our_cells = [""] * len(our_cells)  # only the first peer's row shows our figures

    def summarise(self) -> None:
        if self.rows:
            heads = f"work | ours, 1 thread | {CORES} threads | first call | MB | peer | its best | MB | times as fast"
            print("", *(f"| {row} |" for row in (heads, "|".join(["---"] * 9), *self.rows)), sep="\n")
        for peer in sorted(self.absent):
            print(f"{peer} is absent")

    def draw(self, path: Path) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(8, 0.9 + 0.28 * len(self.ratios)), layout="constrained")
        axes = figure.subplots()
        names = [name.replace("`", "") for name in self.ratios]
        bars = axes.barh(names, [ratio - 1 for ratio in self.ratios.values()], 0.6, left=1)
        axes.bar_label(bars, [f"{ratio:,.1f}" for ratio in self.ratios.values()], padding=3)
        axes.set(xscale="log", xlabel="times as fast as the peer", ylim=(len(names) - 0.5, -0.5))
        axes.margins(x=0.12)
        axes.axvline(1, color="black", linewidth=0.8)
        axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(path, dpi=90)
