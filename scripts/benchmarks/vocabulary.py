"""The n-gram decoder and the estimator, on the test set of a run that had `lm=arpa` and `corpus.lexicon=FILE`.

    python scripts/benchmark.py vocabulary RUN/custom/model [PART ...] [--text TEXT]

Each part is a process of its own, so its memory is its own. `estimating` needs TEXT, and writes the unpruned trigram
that `rescored` and `unpruned` use, beside the run's results.
"""

import argparse
import json
import resource
import sys
import time
from pathlib import Path

import asrfeat
from asrfeat.corpus.load import load_corpus
from asrfeat.frontend.speech import extract
from asrfeat.language.arpa import read_ngram
from asrfeat.language.kneser_ney import estimate_ngram
from asrfeat.language.lexicon_files import read_lexicon
from asrfeat.language.texts import Text, read_texts
from asrfeat.runs.results import read_results
from asrfeat.scoring.errors import align, count_errors, total
from benchmarks.race import commands, measured
from benchmarks.tasks import ASRFEAT

PARTS = "ready", "decoding", "wider", "estimating", "rescored", "unpruned"
SURE = 0.9


def spent() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def part(name: str, model: Path, text: Path | None) -> str:
    config, larger = read_results(model.parents[1])["config"], model.parents[1] / "unpruned.arpa.gz"
    lexicon = Path(config["corpus"]["lexicon"])
    if name == "ready":
        system = asrfeat.load(model, lm=config["lm"]["path"], lexicon=lexicon).system
        return f"{len(system.decoder.vocabulary):,} words in {len(system.decoder.trees[0].tree.model):,} nodes"
    test = load_corpus(**config["corpus"]).test
    if name == "estimating":
        assert text, "give --text"
        (said := larger.with_name("test.txt")).write_text("".join(" ".join(u.words) + "\n" for u in test))
        before = spent()
        (log,) = commands([*ASRFEAT, "lm", text, "--lexicon", lexicon, "--out", larger, "--test", said])
        whole, seconds, times = read_texts([text], read_lexicon(lexicon)), spent() - before, []
        for size in (len(whole.tokens) // 10, len(whole.tokens)):
            start, _ = time.process_time(), estimate_ngram(Text(whole.words, whole.tokens[:size]), 3)
            times.append(time.process_time() - start)
        growth = f"ten times the text takes {times[1] / times[0]:.1f} times as long"
        return f"{'; '.join(log.splitlines()[-2:])}; `asrfeat lm` took {seconds:.0f} CPU s; {growth}"

    system = asrfeat.load(model).system
    if name == "wider":
        search = system.search
        system = system.replace(search=search.replace(beam=2 * search.beam, max_active=2 * search.max_active))
    elif name != "decoding":
        system = system.replace(**{"ngram" if name == "unpruned" else "rescoring": read_ngram(larger)})
    speech, _ = extract(system.frontend, test, system.sample_rate), system.decoder
    start, heard = time.process_time(), system.recognise(speech.frames)
    speed = (time.process_time() - start) * speech.frames.rate / len(speech.frames.values)
    said, verdicts = [u.words for u in speech.utterances], {True: [], False: []}
    for words, own in zip(said, heard, strict=True):
        right = (word == guess for word, guess in align(words, own.words) if guess is not None)
        for confidence, is_right in zip(getattr(own, "confidences", ()), right, strict=True):
            verdicts[confidence >= SURE].append(is_right)
    sure, unsure = (f"{100 * sum(own) / len(own):.0f}% of {len(own):,}" for own in verdicts.values())
    errors = total(count_errors(said, [own.words for own in heard])).error_rate
    settings = json.dumps(system.search.arguments())
    rated = f"right are {sure} words with a confidence of {SURE} or more, and {unsure} others"
    return f"WER {errors:.2f}%, {speed:.4f} CPU s a second of speech; {rated}; {settings}"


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
    for name in args.parts or PARTS:
        command = [
            sys.executable,
            Path(__file__).parents[1] / "benchmark.py",
            "vocabulary",
            args.model,
            name,
            "--child",
        ]
        before, command = spent(), command + ["--text", args.text] * bool(args.text)
        (log,), megabytes = measured(lambda command=command: commands(command))
        print(
            f"{name}: {log.splitlines()[-1]}\n  the whole process: {spent() - before:.0f} CPU s, {megabytes:.0f} MB",
            flush=True,
        )
