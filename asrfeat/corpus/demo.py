"""The small synthetic corpus that ships with the package. scripts/make_demo.py makes it."""

import json
from pathlib import Path

from asrfeat.corpus.records import Corpus, Interval, Utterance
from asrfeat.errors import InputError
from asrfeat.formats.text import read_lines
from asrfeat.language.lexicon_files import read_lexicon

DATA = Path(__file__).parent / "demo_data"
SAMPLE_RATE = 16000


def read_demo(root: Path | None = None) -> Corpus:
    """Read the packaged corpus, or a copy of it at `root`."""
    root = DATA if root is None else Path(root)
    index = root / "utterances.jsonl"
    if not index.is_file():
        raise InputError(f"{root} is not the demo corpus: it has no {index.name}")
    splits: dict[str, list[Utterance]] = {"train": [], "dev": [], "test": []}
    for number, line in read_lines(index):
        try:
            row = json.loads(line)
            words, phones = (tuple(Interval(*interval) for interval in row[tier]) for tier in ("words", "phones"))
            audio = root / "audio" / f"{row['id']}.flac"
            text = tuple(word.label for word in words)
            splits[row["split"]].append(Utterance(row["id"], audio, text, row["speaker"], row["gender"], phones, words))
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{index}:{number}: not an utterance of the demo corpus ({error!r})") from error
    train, dev, test = map(tuple, splits.values())
    return Corpus("demo", train, dev, test, read_lexicon(root / "lexicon.txt"), SAMPLE_RATE, synthetic=True)
