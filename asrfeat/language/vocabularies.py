"""Where a lexicon meets a language model, or the phones that a model has."""

from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any

from asrfeat.errors import InputError
from asrfeat.kernels.cpu.ngrams import END_ID
from asrfeat.language.bigram import Bigram
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import UNKNOWN, Ngram

Note = Callable[[str], None]
FEW = 0.1  # of the smaller vocabulary


def shared_words(ngram: Ngram, lexicon: Lexicon, name: str, note: Note) -> set[str]:
    """The lexicon's words that the model has. The others are counted aloud, on both sides."""
    met = ngram.meet(lexicon)
    used = {number for numbers in met.values() for number in numbers}
    unsaid = [w for n, w in enumerate(ngram.words) if n > END_ID and n not in used and w.lower() != UNKNOWN]
    unlisted = [word for word in lexicon if word not in met]
    sides = (unlisted, "of the lexicon that it lacks"), (unsaid, "of its own that have no pronunciation")
    rest = " and ".join(f"{len(words):,} {what} ({_some(words)})" for words, what in sides if words)
    if not met or len(met) < FEW * min(len(lexicon), len(used) + len(unsaid)):
        raise InputError(f"{name}: shares only {len(met):,} words with the lexicon, and leaves {rest}")
    if rest:
        note(f"{name}: {len(met):,} words can be recognised, but not {rest}")
    return set(met)


def respelt(bigram: Bigram, ngram: Ngram, lexicon: Lexicon) -> Bigram:
    """With the lexicon's words beside those that they meet in `ngram`, which is the same model."""
    alias = {word: ngram.words[numbers[0]] for word, numbers in ngram.meet(lexicon).items() if word not in ngram.number}
    names = defaultdict(list)
    for word, known in alias.items():
        names[known].append(word)

    def wider(table: dict[str, Any]) -> dict[str, Any]:
        return {name: value for known, value in table.items() for name in (known, *names.get(known, ()))}

    followers = {history: wider(listed) for history, listed in bigram.bigrams.items()}
    return Bigram(wider(bigram.unigrams), wider(bigram.backoffs), wider(followers))


def without_phones(lexicon: Lexicon, phones: Collection[str], why: str, note: Note) -> Lexicon:
    """Without the pronunciations that have any of the phones."""
    if not phones:
        return lexicon
    lacking = set(phones)
    kept = {word: [own for own in variants if lacking.isdisjoint(own.phones)] for word, variants in lexicon.items()}
    lost = [word for word, variants in kept.items() if not variants]
    fate = f"{len(lost):,} word(s) are left out: {_some(lost)}" if lost else "some pronunciations are left out"
    if len(lost) == len(lexicon):
        raise InputError(f"{why} the phone(s) {_some(sorted(lacking), 20)}, so none of the lexicon's words can be used")
    note(f"{why} the phone(s) {_some(sorted(lacking), 20)}, so {fate}")
    return Lexicon({word: variants for word, variants in kept.items() if variants})


def _some(words: list[str], most: int = 4) -> str:
    return ", ".join(words[:most]) + ", ..." * (len(words) > most)
