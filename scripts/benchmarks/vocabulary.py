"""The n-gram decoder and the estimator, on the test set of a run that had `lm=arpa` and `corpus.lexicon=FILE`.

    python scripts/benchmark.py vocabulary RUN/custom/model [PART ...] [--text TEXT]

Each part is a process of its own, so that its peak memory can be measured. `estimating` needs TEXT, and writes the
unpruned trigram that `rescored` and `unpruned` use, beside the run's results.
"""

import argparse
import json
import sys
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import asrfeat
from asrfeat.corpus.load import load_corpus
from asrfeat.corpus.records import Utterance
from asrfeat.frontend.speech import extract
from asrfeat.language.arpa import read_ngram
from asrfeat.language.kneser_ney import estimate_ngram
from asrfeat.language.lexicon_files import read_lexicon
from asrfeat.language.texts import Text, read_texts
from asrfeat.runs.results import read_results
from asrfeat.scoring.errors import align, count_errors, total
from asrfeat.search.tree_decoder import TreeDecoder
from asrfeat.systems.system import System
from benchmarks.race import children_seconds, commands, measured
from benchmarks.tasks import ASRFEAT

PARTS = "ready", "decoding", "wider", "estimating", "rescored", "unpruned"
SURE = 0.9  # the words are counted apart above and below this confidence


def tree_size(system: System) -> str:
    decoder = system.decoder
    assert isinstance(decoder, TreeDecoder)
    return f"{len(decoder.vocabulary):,} words in {len(decoder.branches[0].tree.tree.model):,} nodes"


def estimating(text: Path, lexicon: Path, test: Sequence[Utterance], out: Path) -> str:
    """Write the unpruned trigram with `asrfeat lm`, and then time the estimator on a tenth of the text and on all."""
    test_text = out.with_name("test.txt")
    test_text.write_text("".join(" ".join(u.words) + "\n" for u in test))
    before = children_seconds()
    (log,) = commands([*ASRFEAT, "lm", text, "--lexicon", lexicon, "--out", out, "--test", test_text])
    seconds = children_seconds() - before

    whole = read_texts([text], read_lexicon(lexicon))
    times = []
    for size in (len(whole.tokens) // 10, len(whole.tokens)):
        start = time.process_time()
        estimate_ngram(Text(whole.words, whole.tokens[:size]), 3)
        times.append(time.process_time() - start)
    growth = f"ten times the text takes {times[1] / times[0]:.1f} times as long"
    return f"{'; '.join(log.splitlines()[-2:])}; `asrfeat lm` took {seconds:.0f} CPU s; {growth}"


def decoding(system: System, test: Sequence[Utterance]) -> str:
    """The errors, the speed, and how often the words of high and of low confidence are right."""
    speech = extract(system.frontend, test, system.sample_rate)
    _ = system.decoder  # builds the tree now, outside the timing
    start = time.process_time()
    hypotheses = system.recognise(speech.frames, "confidences")
    speed = (time.process_time() - start) * speech.frames.rate / len(speech.frames.values)

    references = [u.words for u in speech.utterances]
    right_if_sure: dict[bool, list[bool]] = {True: [], False: []}
    for reference, hypothesis in zip(references, hypotheses, strict=True):
        right = (word == guess for word, guess in align(reference, hypothesis.words) if guess is not None)
        for confidence, is_right in zip(hypothesis.confidences, right, strict=True):
            right_if_sure[confidence >= SURE].append(is_right)
    sure, unsure = (f"{100 * sum(flags) / len(flags):.0f}% of {len(flags):,}" for flags in right_if_sure.values())
    errors = total(count_errors(references, [hypothesis.words for hypothesis in hypotheses])).error_rate
    settings = json.dumps(system.search.arguments())
    rated = f"right are {sure} words with a confidence of {SURE} or more, and {unsure} others"
    return f"WER {errors:.2f}%, {speed:.4f} CPU s a second of speech; {rated}; {settings}"


def part(name: str, model: Path, text: Path | None) -> str:
    run_folder = model.parents[1]
    config = read_results(run_folder)["config"]
    lexicon = Path(config["corpus"]["lexicon"])
    if name == "ready":
        return tree_size(asrfeat.load(model, lm=config["lm"]["path"], lexicon=lexicon).system)
    test = load_corpus(**config["corpus"]).test
    unpruned = run_folder / "unpruned.arpa.gz"
    if name == "estimating":
        assert text, "give --text"
        return estimating(text, lexicon, test, unpruned)

    system = asrfeat.load(model).system
    if name == "wider":
        search = system.search
        assert search.beam and search.max_active, "the model's search has no limits to widen"
        system = system.replace(search=search.replace(beam=2 * search.beam, max_active=2 * search.max_active))
    elif name == "rescored":
        system = system.replace(rescoring=read_ngram(unpruned))
    elif name == "unpruned":
        system = system.replace(ngram=read_ngram(unpruned))
    return decoding(system, test)


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--text", type=Path)
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args(arguments)
    if not set(args.parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    if args.child:
        return print(part(args.parts[0], args.model, args.text))
    script = Path(__file__).parents[1] / "benchmark.py"
    text_option = ["--text", args.text] if args.text else []
    for name in args.parts or PARTS:
        command = [sys.executable, script, "vocabulary", args.model, name, "--child", *text_option]
        before = children_seconds()
        (log,), megabytes = measured(partial(commands, command))
        seconds = children_seconds() - before
        print(
            f"{name}: {log.splitlines()[-1]}\n  the whole process: {seconds:.0f} CPU s, {megabytes:.0f} MB", flush=True
        )
