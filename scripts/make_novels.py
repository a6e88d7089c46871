"""Build the text, the lexicon and the trigram that the experiments on Mini LibriSpeech use, from public novels.

git clone https://github.com/computationalstylistics/100_english_novels
python scripts/make_novels.py 100_english_novels/corpus "$ASRFEAT_DATA/novels"
"""

import argparse
import lzma
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from asrfeat.cli import main as asrfeat
from asrfeat.formats.text import read_text
from asrfeat.language.cmudict import complete, lookup

LAST_YEAR = 1925
READ_IN_LIBRISPEECH = {"Eliot_Adam_1859"}
LEAST_COUNT = 3  # of a word that CMUdict lacks, for letter-to-sound to guess it
TITLE = re.compile(r"\b(Mr|Mrs|Dr|St)\.")  # whose stop ends no sentence
SPOKEN = {"MR": "MISTER", "MRS": "MISSUS", "DR": "DOCTOR", "ST": "SAINT"}  # as LibriSpeech writes them
SENTENCE_END = re.compile(r"[.!?;:]|\n\s*\n")
WORD = re.compile(r"[A-Z]+(?:'[A-Z]+)*")


def novels(folder: Path) -> list[Path]:
    """The files are named AUTHOR_TITLE_YEAR.txt."""
    dated = sorted(folder.glob("*_*_[0-9][0-9][0-9][0-9].txt"))
    return [path for path in dated if int(path.stem[-4:]) <= LAST_YEAR and path.stem not in READ_IN_LIBRISPEECH]


def sentences(novel: Path) -> Iterator[str]:
    """In capitals, with no accents. Those with digits, and chapters' headings, are left out."""
    text = unicodedata.normalize("NFKD", TITLE.sub(r"\1", read_text(novel)).replace("’", "'"))
    for sentence in SENTENCE_END.split(re.sub("[\u0300-\u036f]", "", text).upper()):
        words = WORD.findall(sentence)
        if words and words[0] != "CHAPTER" and not re.search(r"\d", sentence):
            yield " ".join(SPOKEN.get(word, word) for word in words)


def write_lexicon(path: Path, counts: Counter[str]) -> None:
    listed = lookup(counts)
    lexicon, guessed, _ = complete(listed, (word for word, count in counts.items() if count >= LEAST_COUNT))
    lines = (f"{word} {' '.join(phones)}\n" for word in sorted(lexicon) for phones, _ in lexicon[word])
    path.write_text("".join(lines), encoding="utf-8")
    print(f"{len(lexicon):,} words, of which letter-to-sound guessed {len(guessed):,} (model-labelled)")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path, help="the folder of the novels")
    parser.add_argument("out", type=Path, help="a new folder, for text.txt.xz, lexicon.txt and trigram.arpa.gz")
    parser.add_argument("--prune", default="3e-7", help="as for asrfeat lm")
    args = parser.parse_args()
    if not (chosen := novels(args.corpus)):
        parser.error(f"{args.corpus} has no novel with a name such as Doyle_Hound_1902.txt")
    if args.out.exists() and any(args.out.iterdir()):
        parser.error(f"{args.out} is not empty")

    args.out.mkdir(parents=True, exist_ok=True)
    text, lexicon, trigram = (args.out / name for name in ("text.txt.xz", "lexicon.txt", "trigram.arpa.gz"))
    counts = Counter[str]()
    with lzma.open(text, "wt", preset=1, encoding="utf-8") as file:
        for novel in chosen:
            lines = "".join(f"{sentence}\n" for sentence in sentences(novel))
            counts.update(lines.split())
            file.write(lines)
    print(f"{len(chosen)} novels")
    write_lexicon(lexicon, counts)
    return asrfeat(["lm", str(text), "--lexicon", str(lexicon), "--prune", args.prune, "--out", str(trigram)])


if __name__ == "__main__":
    raise SystemExit(main())
