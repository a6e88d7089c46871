"""Which words a corpus knows, and where their pronunciations come from."""

from collections.abc import Iterable
from typing import Literal

from asrfeat.corpus.listing import some
from asrfeat.corpus.records import Utterance
from asrfeat.errors import InputError
from asrfeat.language.cmudict import complete
from asrfeat.language.lexicon import Lexicon, Pronunciation
from asrfeat.language.matching import letter_lexicon
from asrfeat.language.spanish import spanish_lexicon

Vocabulary = Literal["auto", "train", "lexicon", "closed"]
RULES = ("letters", "spanish", "spanish-american")  # lexicons that follow from the spelling
TASK_LEXICON_WORDS = 10_000  # a larger lexicon is taken for a language's dictionary, not for a task's word list


def words_of(utterances: Iterable[Utterance]) -> set[str]:
    return {word for utterance in utterances for word in utterance.words}


def pronounce(words: set[str], given: Lexicon | None = None) -> tuple[Lexicon, tuple[str, ...]]:
    """A lexicon of just these words, from `given` and then from CMUdict, and notes on the words in neither."""
    lexicon, guessed, missing = complete(given, sorted(words))
    notes = [f"pronunciations guessed for {len(guessed)} words: {some(guessed)}"] if guessed else []
    if missing:
        notes.append(f"no pronunciation for {len(missing)} words: {some(missing)}")
    return lexicon.subset(words), tuple(notes)


def by_rule(rule: str, words: Iterable[str]) -> tuple[Lexicon, tuple[str, ...]]:
    """The lexicon that one of `RULES` gives, and a note on the words that Spanish rules cannot read."""
    if rule == "letters":
        return letter_lexicon(words), ()
    entries, unread = dict[str, tuple[Pronunciation, ...]](), []
    for word in sorted(words):
        try:
            entries |= spanish_lexicon([word], "castilian" if rule == "spanish" else "american").entries
        except InputError:
            unread.append(word)
    note = f"no pronunciation for {len(unread)} words with a character that is no Spanish letter: {some(unread)}"
    return Lexicon(entries), (note,) if unread else ()


def choose_vocabulary(
    seen: Iterable[Utterance],
    test: Iterable[Utterance],
    vocabulary: Vocabulary,
    given: Lexicon | None = None,
    rule: str | None = None,
) -> tuple[Lexicon, tuple[str, ...]]:
    """The lexicon and its notes. Only `closed` lets the test transcripts add a word."""
    words, notes = words_of(seen), []
    if given is not None:
        if vocabulary == "lexicon" or (vocabulary != "train" and len(given) <= TASK_LEXICON_WORDS):
            words |= set(given)
        elif vocabulary == "auto":
            notes.append(
                f"of the lexicon's {len(given):,} words, only those of train and dev are recognised; "
                "corpus.vocabulary=lexicon takes them all"
            )
    if vocabulary == "closed":
        words |= words_of(test)
        notes.append("closed vocabulary: the words of the test transcripts were added, which lowers the error rate")
    lexicon, guesses = by_rule(rule, words) if rule else pronounce(words, given)
    return lexicon, (*notes, *guesses)
