"""LDA and SAT beside Kaldi's, from audio to word errors, on one corpus, lexicon and n-gram.

    python scripts/benchmark.py kaldi KALDI_ROOT LEXICON ARPA [--out DIR] [OVERRIDE ...]

The corpus is Mini LibriSpeech unless an override says otherwise. Kaldi's programs and `flac` must be on PATH, and only
egs/wsj/s5 of its source is used. Its sizes are those of its own recipe for this corpus. It trains on our train and dev,
and takes the weight and the penalty that are best on test. Each toolkit has all the cores, in its turn.

Last, each decodes the test set in one pass, with its system from before adaptation. Ours is `asrfeat transcribe`.
"""

import argparse
import gzip
import os
import re
import shlex
import shutil
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from asrfeat.corpus.load import load_corpus
from asrfeat.corpus.records import Utterance
from asrfeat.frontend.base import Chain
from asrfeat.language.lexicon_files import read_lexicon
from asrfeat.runs.results import read_results
from asrfeat.runs.storage import load, save
from asrfeat.scoring.errors import count_word_errors, total
from asrfeat.systems.adaptation import Fmllr
from benchmarks.race import CORES, children_seconds, commands, measured
from benchmarks.tasks import ASRFEAT

JOBS, SILENCE = f"--nj {CORES}", "--boost-silence 1.25"
SCORE = "steps/score_kaldi.sh --stats false data/test sat/graph"
STEPS = {
    "lexicon and features": [
        "utils/prepare_lang.sh dict '<UNK>' scratch lang",
        *(
            line
            for data in ("data/train", "data/test")
            for line in (
                f"utils/utt2spk_to_spk2utt.pl {data}/utt2spk > {data}/spk2utt",
                f"utils/fix_data_dir.sh {data}",
                f"steps/make_mfcc.sh {JOBS} {data}",
                f"steps/compute_cmvn_stats.sh {data}",
            )
        ),
    ],
    "monophones": [
        "utils/subset_data_dir.sh --shortest data/train $(head -n 500 data/train/text | wc -l) data/shortest",
        f"steps/train_mono.sh {JOBS} {SILENCE} data/shortest lang mono",
    ],
    "triphones": [
        f"steps/align_si.sh {JOBS} {SILENCE} data/train lang mono mono/aligned",
        f"steps/train_deltas.sh {SILENCE} 2000 10000 data/train lang mono/aligned tri",
    ],
    "LDA and MLLT": [
        f"steps/align_si.sh {JOBS} data/train lang tri tri/aligned",
        "steps/train_lda_mllt.sh --splice-opts '--left-context=3 --right-context=3' 2500 15000 "
        "data/train lang tri/aligned lda",
    ],
    "SAT": [
        f"steps/align_si.sh {JOBS} --use-graphs true data/train lang lda lda/aligned",
        "steps/train_sat.sh 2500 15000 data/train lang lda/aligned sat",
    ],
    "the graph": [
        "cp -r lang decoding",
        "arpa2fst --disambig-symbol='#0' --read-symbol-table=lang/words.txt lm.arpa decoding/G.fst",
        "utils/mkgraph.sh decoding sat sat/graph",
    ],
    "decoding": [
        f"steps/decode_fmllr.sh {JOBS} --skip-scoring true sat/graph data/test sat/decoded",
        f"{SCORE} sat/decoded",
        "cat sat/decoded/scoring_kaldi/best_wer",
    ],
}
ONE_PASS = f"steps/decode.sh {JOBS} --skip-scoring true --model sat/final.alimdl sat/graph data/test sat/one_pass"


def lay_out(work: Path, kaldi: Path, splits: dict[str, Sequence[Utterance]], lexicon: Path, arpa: Path) -> None:
    entries = read_lexicon(lexicon)
    pronunciations = [" ".join([word, *variant.phones]) for word in entries for variant in entries[word]]
    files = {
        "path.sh": [],
        "conf/mfcc.conf": ["--use-energy=false"],
        "dict/lexicon.txt": ["<UNK> SPN", *pronunciations],
        "dict/nonsilence_phones.txt": entries.phones,
        "dict/silence_phones.txt": ["SIL", "SPN"],
        "dict/optional_silence.txt": ["SIL"],
        "dict/extra_questions.txt": [],
    }
    for split, utterances in splits.items():
        named = [(f"{(voice := u.voice.replace('/', '-'))}-{u.id}", voice, u) for u in utterances]
        files[f"data/{split}/text"] = sorted(" ".join([name, *u.words]) for name, _, u in named)
        files[f"data/{split}/utt2spk"] = sorted(f"{name} {voice}" for name, voice, _ in named)
        files[f"data/{split}/wav.scp"] = sorted(f"{n} flac -cds {shlex.quote(str(u.audio))} |" for n, _, u in named)
    for name, lines in files.items():
        (work / name).parent.mkdir(parents=True, exist_ok=True)
        (work / name).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    for name in ("steps", "utils"):
        (work / name).symlink_to(kaldi.resolve() / "egs/wsj/s5" / name)
    (work / "lm.arpa").write_bytes(gzip.decompress(arpa.read_bytes()) if arpa.suffix == ".gz" else arpa.read_bytes())


def row(name: str, line: Sequence[object], folder: Path | None = None, **environment: object) -> tuple[str, float]:
    """Print what a command cost. Its memory is that of its largest process."""
    before = children_seconds()
    start = time.perf_counter()
    (log,), megabytes = measured(lambda: commands(line, folder=folder, **environment))
    spent = children_seconds() - before
    print(f"{name:32}{spent:6.0f} CPU s{time.perf_counter() - start:6.0f} s{megabytes / 1024:6.2f} GB", flush=True)
    return log, spent


def theirs(work: Path) -> tuple[float, float]:
    """The CPU seconds of the whole recipe, and those of one pass."""
    environment = {
        "LC_ALL": "C",
        "PATH": f"{work}/utils:{os.environ['PATH']}",
        "OMP_NUM_THREADS": 1,
        "OPENBLAS_NUM_THREADS": 1,
    }

    def step(name: str, *lines: str) -> tuple[str, float]:
        return row(f"Kaldi: {name}", ["bash", "-ec", "\n".join(lines)], work, **environment)

    def errors(log: str) -> str:
        return re.findall(r"%WER ([\d.]+)", log)[-1]

    logs, seconds = zip(*(step(name, *lines) for name, lines in STEPS.items()), strict=True)
    print(f"Kaldi: {errors(logs[-1])}% errors in {sum(seconds):.0f} CPU s", flush=True)
    _, one_pass = step("one pass", ONE_PASS)
    log, _ = step("its scoring", f"{SCORE} sat/one_pass", "cat sat/one_pass/scoring_kaldi/best_wer")
    print(f"Kaldi: {errors(log)}% errors in one pass")
    return sum(seconds), one_pass


def our_one_pass(model: Path, test: Sequence[Utterance], scratch: Path) -> float:
    """With the system that finds the first transforms, and the final system's search. Returns the CPU seconds."""
    system = load(model)
    stages = list(system.frontend)
    first = next(number for number, stage in enumerate(stages) if isinstance(stage, Fmllr))
    save(stages[first].first.replace(frontend=Chain(stages[:first]), search=system.search), scratch / "one_pass")
    log, seconds = row("ours: one pass", [*ASRFEAT, "transcribe", scratch / "one_pass", *(u.audio for u in test)])
    heard = dict(line.split("\t") for line in log.splitlines() if "\t" in line)
    errors = count_word_errors([u.words for u in test], [heard[str(u.audio)].split() for u in test])
    print(f"ours: {total(errors).error_rate:.2f}% errors in one pass", flush=True)
    return seconds


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("kaldi", "lexicon", "arpa"):
        parser.add_argument(name, type=Path)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--out", type=Path, help="where our run is kept")
    args = parser.parse_intermixed_args(arguments)
    task = "experiment=custom", "frontend=[lda,sat]", "context=trees", "cache=false", "corpus=librispeech", "lm=arpa"
    given = (
        "corpus.train=train-clean-5",
        "corpus.test=dev-clean-2",
        f"corpus.lexicon={args.lexicon}",
        f"lm.path={args.arpa}",
    )
    with tempfile.TemporaryDirectory() as scratch:
        out = args.out or Path(scratch, "ours")
        _, ours = row("ours", [*ASRFEAT, "run", *task, *given, *args.overrides, f"hydra.run.dir={out}"])
        results = read_results(out)
        print(
            "ours: {error_rate:.2f}% errors, and {dev_error_rate:.2f}% on dev".format(**results["systems"]["custom"]),
            flush=True,
        )
        corpus = load_corpus(**results["config"]["corpus"])
        our_pass = our_one_pass(out / "custom/model", corpus.test, Path(scratch))
        if not (all(map(shutil.which, ["gmm-est", "arpa2fst", "flac"])) and (args.kaldi / "egs/wsj/s5/steps").is_dir()):
            return print("Kaldi is absent")
        work = Path(scratch, "kaldi")
        lay_out(work, args.kaldi, {"train": corpus.train + corpus.dev, "test": corpus.test}, args.lexicon, args.arpa)
        kaldi, kaldi_pass = theirs(work)
        print(f"ours took {ours / kaldi:.2f} of Kaldi's CPU time, and {our_pass / kaldi_pass:.2f} in one pass")
