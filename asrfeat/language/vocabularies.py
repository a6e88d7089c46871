"""Reconciling a lexicon with a language model's words, or with an acoustic model's phones."""

from collections.abc import Callable, Collection

from asrfeat.errors import InputError
from asrfeat.kernels.cpu.ngrams import END_ID
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import UNKNOWN, Ngram

Note = Callable[[str], None]
FEW = 0.1  # it is an error to share less than this fraction of the smaller vocabulary


def shared_words(ngram: Ngram, lexicon: Lexicon, name: str, note: Note) -> set[str]:
    """The lexicon's words that the model has. `note` is told how many words of each side the other lacks."""
    shared = ngram.match_words(lexicon)
    used = {number for numbers in shared.values() for number in numbers}
    unpronounced = [w for n, w in enumerate(ngram.words) if n > END_ID and n not in used and w.lower() != UNKNOWN]
    unlisted = [word for word in lexicon if word not in shared]
    sides = (unlisted, "of the lexicon that it lacks"), (unpronounced, "of its own that have no pronunciation")
    rest = " and ".join(f"{len(words):,} {what} ({_first_few(words)})" for words, what in sides if words)
    if not shared or len(shared) < FEW * min(len(lexicon), len(used) + len(unpronounced)):
        raise InputError(f"{name}: shares only {len(shared):,} words with the lexicon, and leaves {rest}")
    if rest:
        note(f"{name}: {len(shared):,} words can be recognised, but not {rest}")
    return set(shared)


def without_phones(lexicon: Lexicon, phones: Collection[str], why: str, note: Note) -> Lexicon:
    """Drop the pronunciations that have any of the phones. `why` begins the message that `note` is given."""
    if not phones:
        return lexicon
    lacking = set(phones)
    kept = {
        word: [variant for variant in variants if lacking.isdisjoint(variant.phones)]
        for word, variants in lexicon.items()
    }
    lost = [word for word, variants in kept.items() if not variants]
    outcome = f"{len(lost):,} word(s) are left out: {_first_few(lost)}" if lost else "some pronunciations are left out"
    if len(lost) == len(lexicon):
        raise InputError(
            f"{why} the phone(s) {_first_few(sorted(lacking), 20)}, so none of the lexicon's words can be used"
        )
    note(f"{why} the phone(s) {_first_few(sorted(lacking), 20)}, so {outcome}")
    return Lexicon({word: variants for word, variants in kept.items() if variants}, lexicon.silences)


def _first_few(words: list[str], most: int = 4) -> str:
    return ", ".join(words[:most]) + ", ..." * (len(words) > most)
