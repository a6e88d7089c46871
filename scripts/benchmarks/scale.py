"""How the cost of a run changes with the cache, with ranks, with the size of the corpus and with long recordings.

    python scripts/benchmark.py scale [cache] [ranks] [growth] [long] [OVERRIDE ...]

`cache` and `ranks` time whole commands on the AN4 baseline, starting from an empty cache. `growth` times one
Baum-Welch pass on AN4 and on ten copies of it. `long` joins AN4's recordings into one of an hour and one of ten
minutes. Memory is read from /proc, so this runs on Linux.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from itertools import cycle
from pathlib import Path

ASRFEAT = str(Path(sys.executable).with_name("asrfeat"))
ROUNDS = 3  # of the first and the repeated run, whose medians count
BENCHMARK = Path(__file__).parents[1] / "benchmark.py"


def measured(*command: object, cache: Path) -> tuple[float, float, float, str]:
    """Seconds, peak resident MB, peak private MB, and what the command printed."""
    start, private = time.perf_counter(), 0.0
    with tempfile.TemporaryFile("w+") as output:
        environment = os.environ | {"ASRFEAT_CACHE": str(cache)}
        child = subprocess.Popen(list(map(str, command)), env=environment, stdout=output, stderr=subprocess.STDOUT)
        while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
            lines = Path(f"/proc/{child.pid}/status").read_text().splitlines()
            private = max([private, *(int(line.split()[1]) / 1024 for line in lines if line.startswith("RssAnon"))])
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
    launcher = sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", "--no-python"
    command = ASRFEAT, "run", *overrides, f"hydra.run.dir={folder}/ranks"
    seconds = measured(*launcher, *command, cache=folder / "empty")[0]
    print(f"two ranks: {seconds:.1f} s, {seconds / first:.2f} of the first run; {error_rates(folder / 'ranks')}")


def growth(folder: Path) -> None:
    found = []
    for copies in (1, 10):
        _, _, private, said = measured(
            sys.executable, BENCHMARK, "scale", "--pass", folder / "first/mono/model", copies, cache=folder
        )
        seconds, hours, statistics_size = map(float, said.split()[-3:])
        found.append((seconds, private))
        print(f"{hours:.1f} hours: {seconds:.2f} s a pass, {private:.0f} MB private, {statistics_size:.1f} MB of sums")
    print(
        "ten times the speech: {:.1f} times the time, {:.2f} times the memory".format(
            *(b / a for a, b in zip(*found, strict=True))
        )
    )


def one_pass(model: str, copies: int) -> None:
    from asrfeat.corpus.load import load_corpus
    from asrfeat.frontend.speech import extract
    from asrfeat.hmm.em import Schedule, expect
    from asrfeat.hmm.examples import Examples
    from asrfeat.runs.storage import load

    system, train = load(model), load_corpus("an4").train
    utterances = [replace(u, id=f"{u.id}-{n}", speaker=f"{u.speaker}-{n}") for n in range(copies) for u in train]
    speech = extract(system.frontend, utterances, system.sample_rate)
    graphs, times = Examples.of_words(speech, system.lexicon, system.pauses).compile_in_parts(system.model), []
    for _ in range(3):
        start = time.perf_counter()
        sums = expect(system.model, graphs, speech.frames, Schedule())
        times.append(time.perf_counter() - start)
    size = sum(value.nbytes for value in sums.emission.values()) / 1e6
    print(statistics.median(times), len(speech.frames.values) / 360_000, size)


def long_recordings(folder: Path) -> None:
    import soundfile

    from asrfeat.corpus.load import load_corpus

    corpus, model = load_corpus("an4"), folder / "first/mono/model"
    for minutes in (60, 10):
        audio, words = folder / f"long{minutes}" / "all.wav", []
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
    if parts[0] == "--pass":
        return one_pass(parts[1], int(parts[2]))
    if not set(parts) <= {"cache", "ranks", "growth", "long"}:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command = ASRFEAT, "run", *overrides, f"hydra.run.dir={folder}/first"
        caches = [*(folder / f"spare{number}" for number in range(1, ROUNDS)), folder]
        first, resident, _, _ = sorted(measured(*command, cache=cache) for cache in caches)[ROUNDS // 2]
        print(f"first run: {first:.1f} s, {resident:.0f} MB at the peak; {error_rates(folder / 'first')}", flush=True)
        if "cache" in parts:
            reuse(folder, first, overrides)
        if "ranks" in parts:
            two_ranks(folder, first, overrides)
        if "growth" in parts:
            growth(folder)
        if "long" in parts:
            long_recordings(folder)
