"""How the cost of a run changes with the cache, with ranks, with the size of the corpus and with long recordings.

    python scripts/benchmark.py scale [cache] [ranks] [growth] [long] [OVERRIDE ...]

`cache` and `ranks` time whole commands on the AN4 baseline, starting from an empty cache. `growth` times a whole
run of triphones with LDA and SAT: on AN4, on ten copies of its training set, and on those under two ranks. `long` joins
AN4's recordings into one of an hour and one of ten minutes. Memory is read from /proc, so this runs on Linux.
"""

import csv
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import cycle, product
from pathlib import Path

ASRFEAT = str(Path(sys.executable).with_name("asrfeat"))
ROUNDS = 3  # of the first and the repeated run, whose medians count
TORCHRUN = sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", "--no-python"


def family(process: int) -> list[int]:
    """The ids of a process and of all its descendants."""
    with suppress(OSError):  # the process may have just ended
        children = Path(f"/proc/{process}/task/{process}/children").read_text().split()
        return [process, *(descendant for child in children for descendant in family(int(child)))]
    return [process]


def private_megabytes(process: int) -> float:
    with suppress(OSError):
        return sum(map(int, re.findall(r"RssAnon:\s*(\d+)", Path(f"/proc/{process}/status").read_text()))) / 1024
    return 0.0


def measured(*command: object, cache: Path) -> tuple[float, float, float, str]:
    """Seconds, peak resident MB, peak private MB of any one process, and what the command printed."""
    start = time.perf_counter()
    private = 0.0
    with tempfile.TemporaryFile("w+") as output:
        environment = os.environ | {"ASRFEAT_CACHE": str(cache)}
        child = subprocess.Popen(list(map(str, command)), env=environment, stdout=output, stderr=subprocess.STDOUT)
        while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
            private = max(private, *map(private_megabytes, family(child.pid)))
            time.sleep(0.05)
        output.seek(0)
        if ended[1]:
            sys.exit(output.read())
        return time.perf_counter() - start, ended[2].ru_maxrss / 1024, private, output.read()


def error_rates(folder: Path) -> str:
    systems = json.loads((folder / "results.json").read_text())["systems"]
    return ", ".join(f"{name} {system['error_rate']:.1f}%" for name, system in systems.items())


def reuse(folder: Path, first: float, overrides: list[str]) -> None:
    command = ASRFEAT, "run", *overrides, f"hydra.run.dir={folder}/again"
    again = statistics.median(measured(*command, cache=folder)[0] for _ in range(ROUNDS))
    same = all(
        file.read_text() == (folder / "again" / file.parent.name / file.name).read_text()
        for file in folder.glob("first/*/hyp.trn")
    )
    print(f"repeated run: {again:.1f} s, {again / first:.2f} of the first; the same words: {same}")
    grid = "decoding.lm_weight=10,15", "decoding.penalty=0,-10,-20,-30,-40"
    sweep = measured(ASRFEAT, "run", "-m", *overrides, *grid, f"hydra.sweep.dir={folder}/sweep", cache=folder)[0]
    print(f"then a sweep of 10 decoding settings: {sweep:.1f} s, {sweep / first:.2f} of the first run")


def two_ranks(folder: Path, first: float, overrides: list[str]) -> None:
    command = ASRFEAT, "run", *overrides, f"hydra.run.dir={folder}/ranks"
    seconds = measured(*TORCHRUN, *command, cache=folder / "empty")[0]
    print(f"two ranks: {seconds:.1f} s, {seconds / first:.2f} of the first run; {error_rates(folder / 'ranks')}")


def copied(folder: Path, copies: int) -> tuple[list[str], float]:
    """The settings for AN4 with so many copies of each training speaker, and its hours of training speech."""
    from asrfeat.corpus.load import load_corpus
    from asrfeat.formats.audio import audio_seconds

    corpus = load_corpus("an4")
    folder.mkdir()
    for split in ("train", "dev", "test"):
        with (folder / f"{split}.csv").open("w", newline="") as file:
            every = product(range(copies if split == "train" else 1), getattr(corpus, split))
            rows = [
                (f"{u.id}-{n}", folder / f"{u.id}-{n}.flac", " ".join(u.words), f"{u.speaker}-{n}", u) for n, u in every
            ]
            csv.writer(file).writerows([("id", "path", "text", "speaker"), *(row[:4] for row in rows)])
        for _, path, *_, utterance in rows:
            shutil.copyfile(utterance.audio, path)
    lines = (f"{word} {' '.join(variant.phones)}\n" for word in corpus.lexicon for variant in corpus.lexicon[word])
    (folder / "lexicon.dict").write_text("".join(lines))
    hours = copies * sum(audio_seconds(utterance.audio) for utterance in corpus.train) / 3600
    return ["corpus=table", f"corpus.root={folder}", f"corpus.lexicon={folder}/lexicon.dict"], hours


def growth(folder: Path, overrides: list[str]) -> None:
    corpora = {copies: copied(folder / f"copies{copies}", copies) for copies in (1, 10)}
    costs: list[tuple[float, float]] = []  # the seconds and the private MB of each run
    for copies, launcher in ((1, ()), (10, ()), (10, TORCHRUN)):
        corpus, hours = corpora[copies]
        out = folder / f"growth{len(costs)}"
        task = "experiment=custom", "frontend=[lda,sat]", "context=trees", *corpus, *overrides, f"hydra.run.dir={out}"
        seconds, _, private, _ = measured(*launcher, ASRFEAT, "run", *task, cache=out)
        features = [file.stat().st_size / 1e6 for file in out.glob("stages/features-*")]
        size = json.loads((out / "results.json").read_text())["systems"]["custom"]["parameters"]
        costs.append((seconds, private))
        print(
            f"{hours:.1f} hours on {2 if launcher else 1} rank(s): {seconds:.0f} s; a rank has {private:.0f} MB "
            f"private and caches {max(features):.0f} MB of features; {size:,} parameters; {error_rates(out)}",
            flush=True,
        )
    ratios = (large / small for small, large in zip(*costs[:2], strict=True))
    print("ten times the speech: {:.1f} times the time, {:.2f} times the memory".format(*ratios))


def long_recordings(folder: Path) -> None:
    import soundfile

    from asrfeat.corpus.load import load_corpus

    corpus = load_corpus("an4")
    model = folder / "first/mono/model"
    for minutes in (60, 10):
        audio = folder / f"long{minutes}" / "all.wav"
        words: list[str] = []
        audio.parent.mkdir()
        with soundfile.SoundFile(audio, "w", corpus.sample_rate, 1) as file:
            for utterance in cycle(corpus.train):
                if file.frames >= minutes * 60 * corpus.sample_rate:
                    break
                file.write(soundfile.read(utterance.audio, dtype="int16")[0])
                words += utterance.words
        audio.with_suffix(".txt").write_text(" ".join(words))
        command = ["transcribe", model, audio] if minutes == 60 else ["align", model, audio.parent, "--out", folder]
        seconds, resident, _, _ = measured(ASRFEAT, *command, cache=folder)
        print(f"{command[0]} {minutes} minutes ({len(words)} words): {seconds:.1f} s, {resident:.0f} MB at the peak")


def main(arguments: list[str]) -> None:
    overrides = ["corpus=an4", *(argument for argument in arguments if "=" in argument)]
    parts = [argument for argument in arguments if "=" not in argument] or ["cache", "ranks", "growth", "long"]
    if not set(parts) <= {"cache", "ranks", "growth", "long"}:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if "growth" in parts:
            growth(folder, overrides[1:])
        if parts == ["growth"]:
            return
        command = ASRFEAT, "run", *overrides, f"hydra.run.dir={folder}/first"
        caches = [*(folder / f"spare{number}" for number in range(1, ROUNDS)), folder]
        first, resident, _, _ = sorted(measured(*command, cache=cache) for cache in caches)[ROUNDS // 2]
        print(f"first run: {first:.1f} s, {resident:.0f} MB at the peak; {error_rates(folder / 'first')}", flush=True)
        if "cache" in parts:
            reuse(folder, first, overrides)
        if "ranks" in parts:
            two_ranks(folder, first, overrides)
        if "long" in parts:
            long_recordings(folder)
