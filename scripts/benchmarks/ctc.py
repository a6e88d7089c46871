"""The CTC decoder beside pyctcdecode and flashlight, on the scores of wav2vec 2.0 for some of LibriSpeech.

    python scripts/benchmark.py ctc score LIBRISPEECH_SUBSET SCORES.npz [--step 7] [--snr DB]
    python scripts/benchmark.py ctc decode SCORES.npz LM.arpa.gz LEXICON --peers PYTHON [--jitter NATS]

pyctcdecode needs NumPy 1, so the peers run in an environment of their own, whose interpreter is PYTHON:

    pip install 'numpy<2' pyctcdecode flashlight-text kenlm

Every decoder takes one utterance at a time on one thread, after one utterance to warm up.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

import asrfeat
from asrfeat.formats.audio import read_audio
from asrfeat.formats.text import read_lines
from asrfeat.language.arpa import read_ngram
from asrfeat.scoring.errors import align, count_errors, total
from benchmarks.ctc_peers import read_scores, timed
from benchmarks.race import commands

MODEL = "facebook/wav2vec2-base-960h"
Sentences = Sequence[Sequence[str]]
# The time from an ARPA file to the first result, in a new process that has done its imports.
LOADING = """import sys, time, torch
from asrfeat import CtcDecoder
start = time.process_time()
CtcDecoder(sys.argv[2:], sys.argv[1]).decode(torch.zeros(1, len(sys.argv) - 2))
print(time.process_time() - start)"""


def write_scores(path: Path, tokens: Sequence[str], tables: Sequence[np.ndarray], texts: Sequence[str]) -> None:
    np.savez(path, tokens=tokens, texts=texts, lengths=[len(table) for table in tables], scores=np.concatenate(tables))


def score(args: argparse.Namespace) -> None:
    """Each recording is scored whole, by transformers alone."""
    import transformers

    processor = transformers.AutoProcessor.from_pretrained(MODEL)
    network = transformers.AutoModelForCTC.from_pretrained(MODEL).eval()
    lines = (line for path in args.subset.rglob("*.trans.txt") for _, line in read_lines(path))
    text_of = dict(line.split(maxsplit=1) for line in lines)
    recordings = sorted(args.subset.rglob("*.flac"))[:: args.step]
    generator = np.random.default_rng(0)
    tables = []
    for recording in recordings:
        samples, rate = read_audio(recording)
        if args.snr is not None:
            samples = samples + generator.normal(0, samples.std() / 10 ** (args.snr / 20), len(samples))
        with torch.inference_mode():
            inputs = processor.feature_extractor(samples, sampling_rate=rate, return_tensors="pt")
            tables.append(network(**inputs).logits[0].log_softmax(1).numpy())
    tokens = processor.tokenizer.convert_ids_to_tokens(list(range(network.config.vocab_size)))
    write_scores(args.scores, tokens, tables, [text_of[recording.stem] for recording in recordings])


def decode(args: argparse.Namespace) -> None:
    torch.set_num_threads(1)
    tokens, tables, texts = read_scores(args.scores)
    if args.jitter:
        generator = np.random.default_rng(0)
        jittered = (table + generator.normal(0, args.jitter, table.shape) for table in tables)
        tables = [torch.tensor(table).log_softmax(1).float().numpy() for table in jittered]
    references = [text.split() for text in texts]
    decoder = asrfeat.CtcDecoder(tokens, lm=args.lm)
    with tempfile.TemporaryDirectory() as folder:
        write_scores(given := Path(folder, "scores.npz"), tokens, tables, texts)
        results = Path(folder, "results.json")
        commands([args.peers, Path(__file__).with_name("ctc_peers.py"), given, args.lm, args.lexicon, results])
        found = json.loads(results.read_text())
        found["asrfeat"] = timed(lambda table: decoder.decode(table).text.split(), tables)
        print(f"{sum(map(len, references)):,} words in {len(tables)} recordings")
        for name, (sentences, seconds) in found.items():
            errors = total(count_errors(references, sentences))
            speed = f"{seconds:.3f} CPU s, {seconds / found['asrfeat'][1]:.1f} times ours"
            print(f"{name:12} WER {errors.error_rate:.2f}% ({errors.errors} errors), {speed}")
        if not args.errors_only:
            loading = [sys.executable, "-c", LOADING, args.lm, *tokens]
            first, second = (float(commands(loading, ASRFEAT_CACHE=folder)[0].split()[-1]) for _ in range(2))
            print(f"a ready decoder takes {first:.2f} CPU s from the ARPA file, and {second:.2f} s from the cache")
            hot = {word for words in references for word in words} - set(read_ngram(args.lm).words)
            print(f"without hot words: {recall(hot, references, found['asrfeat'][0])}")
            favoured = [result.text.split() for result in decoder.decode(tables, hotwords=sorted(hot))]
            print(f"with the {len(hot)} words that the LM lacks as hot words: {recall(hot, references, favoured)}")


def recall(hot: set[str], references: Sentences, sentences: Sentences) -> str:
    pairs = [pair for said, heard in zip(references, sentences, strict=True) for pair in align(said, heard)]
    hits = [said == heard for said, heard in pairs if said in hot]
    elsewhere = [heard for said, heard in pairs if said != heard and said not in hot]
    false_alarms = sum(heard in hot for heard in elsewhere)
    return f"{sum(hits)} of {len(hits)} found; {len(elsewhere)} errors elsewhere, of which {false_alarms} are hot words"


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    steps = parser.add_subparsers(required=True)
    scoring = steps.add_parser("score")
    scoring.add_argument("subset", type=Path)
    scoring.add_argument("scores", type=Path)
    scoring.add_argument("--step", type=int, default=7, help="take every so many recordings")
    scoring.add_argument("--snr", type=float, help="add white noise to the audio, this many dB under the speech")
    scoring.set_defaults(run=score)
    decoding = steps.add_parser("decode")
    for name in ("scores", "lm", "lexicon"):
        decoding.add_argument(name, type=Path)
    decoding.add_argument("--peers", required=True, metavar="PYTHON")
    decoding.add_argument("--jitter", type=float, help="add Gaussian noise of this deviation to the scores")
    decoding.add_argument("--errors-only", action="store_true", help="leave out the loading times and the hot words")
    decoding.set_defaults(run=decode)
    args = parser.parse_args(arguments)
    args.run(args)
