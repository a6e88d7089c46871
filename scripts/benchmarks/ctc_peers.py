"""The peers' side of `benchmark.py ctc`. It runs in their environment, and imports nothing of asrfeat.

python ctc_peers.py SCORES.npz LM.arpa.gz LEXICON RESULTS.json
"""

import gzip
import json
import sys
import time
from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path
from statistics import median

import numpy as np

Decode = Callable[[np.ndarray], list[str]]
BLANK, DELIMITER = "<pad>", "|"
ROUNDS, PATIENCE = 3, 5.0  # no further round begins after so many seconds


def read_scores(path: Path) -> tuple[list[str], list[np.ndarray], list[str]]:
    """The tokens, each utterance's log probabilities, and the texts."""
    with np.load(path) as arrays:
        ends = np.cumsum(arrays["lengths"])
        return arrays["tokens"].tolist(), np.split(arrays["scores"], ends[:-1]), arrays["texts"].tolist()


def timed(decode: Decode, tables: Sequence[np.ndarray]) -> tuple[list[list[str]], float]:
    """The words, and the median CPU seconds for all the tables."""
    decode(tables[0])
    rounds: list[float] = []
    while len(rounds) < ROUNDS and sum(rounds) < PATIENCE:
        before = time.process_time()
        sentences = list(map(decode, tables))
        rounds.append(time.process_time() - before)
    return sentences, median(rounds)


def best_tokens(tokens: list[str]) -> Decode:
    written = [{BLANK: "", DELIMITER: " "}.get(token, token) for token in tokens]
    return lambda table: "".join(written[column] for column, _ in groupby(table.argmax(1).tolist())).split()


def pyctcdecode(tokens: list[str], arpa: Path) -> Decode:
    """At its defaults."""
    from pyctcdecode import build_ctcdecoder

    decoder = build_ctcdecoder([token.replace(BLANK, "").replace(DELIMITER, " ") for token in tokens], str(arpa))
    return lambda table: decoder.decode(table).split()


def flashlight(tokens: list[str], arpa: Path, lexicon: Path) -> Decode:
    """It writes only the lexicon's words."""
    from flashlight.lib.text import decoder as library
    from flashlight.lib.text.decoder.kenlm import KenLM
    from flashlight.lib.text.dictionary import Dictionary

    column = {token: number for number, token in enumerate(tokens)}
    listed = {line.split()[0] for line in lexicon.read_text().splitlines()}
    words = sorted(word for word in listed if column.keys() >= set(word))
    ngram = KenLM(str(arpa), Dictionary([*words, "<unk>"]))
    trie = library.Trie(len(tokens), column[DELIMITER])
    for number, word in enumerate(words):
        _, score = ngram.score(ngram.start(False), number)
        trie.insert([column[letter] for letter in word + DELIMITER], number, score)
    trie.smear(library.SmearingMode.MAX)
    beams = {"beam_size": 50, "beam_size_token": len(tokens), "beam_threshold": 20}
    weights = {"lm_weight": 0.8, "word_score": 0.5, "unk_score": -np.inf, "sil_score": 0}
    options = library.LexiconDecoderOptions(**beams, **weights, log_add=False, criterion_type=library.CriterionType.CTC)
    decoder = library.LexiconDecoder(options, trie, ngram, column[DELIMITER], column[BLANK], len(words), [], False)

    def decode(table: np.ndarray) -> list[str]:
        best, *_ = decoder.decode(table.ctypes.data, *table.shape)
        return [words[number] for number in best.words if number >= 0]

    return decode


def main(scores: Path, lm: Path, lexicon: Path, results: Path) -> None:
    tokens, tables, _ = read_scores(scores)
    arpa = results.with_name("lm.arpa")
    arpa.write_bytes(gzip.decompress(lm.read_bytes()) if lm.suffix == ".gz" else lm.read_bytes())
    decoders = {
        "best tokens": best_tokens(tokens),
        "pyctcdecode": pyctcdecode(tokens, arpa),
        "flashlight": flashlight(tokens, arpa, lexicon),
    }
    results.write_text(json.dumps({name: timed(decode, tables) for name, decode in decoders.items()}))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
