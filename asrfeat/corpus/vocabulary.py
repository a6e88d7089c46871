"""Which words a corpus knows, and where their pronunciations come from."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from asrfeat.corpus.listing import first_few
from asrfeat.corpus.records import Corpus, Utterance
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
    notes = [f"pronunciations guessed for {len(guessed)} words: {first_few(guessed)}"] if guessed else []
    if missing:
        notes.append(f"no pronunciation for {len(missing)} words: {first_few(missing)}")
    return lexicon.subset(words), tuple(notes)


def by_rule(rule: str, words: Iterable[str]) -> tuple[Lexicon, tuple[str, ...]]:
    """The lexicon that one of `RULES` gives, and a note on the words that Spanish rules cannot read."""
    if rule == "letters":
        return letter_lexicon(words), ()
    entries: dict[str, tuple[Pronunciation, ...]] = {}
    unread = []
    for word in sorted(words):
        try:
            entries |= spanish_lexicon([word], "castilian" if rule == "spanish" else "american").entries
        except InputError:
            unread.append(word)
    note = f"no pronunciation for {len(unread)} words with a character that is no Spanish letter: {first_few(unread)}"
    return Lexicon(entries), (note,) if unread else ()


@dataclass(frozen=True)
class WordChoice:
    """How a corpus's lexicon is made from its transcripts.

    Attributes:
        vocabulary: the option corpus.vocabulary, which says which words can be recognised.
        given: the pronunciations of the file that corpus.lexicon names, if it names one.
        rule: the one of `RULES` that corpus.lexicon names, if it names one.
    """

    vocabulary: Vocabulary
    given: Lexicon | None = None
    rule: str | None = None

    def lexicon(self, seen: Iterable[Utterance], test: Iterable[Utterance]) -> tuple[Lexicon, tuple[str, ...]]:
        """The lexicon and its notes. Only `closed` lets the test transcripts add a word."""
        words = words_of(seen)
        notes = []
        if self.given is not None:
            if self.vocabulary == "lexicon" or (self.vocabulary != "train" and len(self.given) <= TASK_LEXICON_WORDS):
                words |= set(self.given)
            elif self.vocabulary == "auto":
                notes.append(
                    f"of the lexicon's {len(self.given):,} words, only those of train and dev are recognised; "
                    "corpus.vocabulary=lexicon takes them all"
                )
        if self.vocabulary == "closed":
            words |= words_of(test)
            notes.append("closed vocabulary: the words of the test transcripts were added, which lowers the error rate")
        lexicon, guesses = by_rule(self.rule, words) if self.rule else pronounce(words, self.given)
        return lexicon, (*notes, *guesses)


def reference_lexicon(corpus: Corpus) -> Lexicon:
    """A lexicon that has the test set's words too, for writing references in phones. No recogniser may use it."""
    if corpus.word_choice is None:
        return pronounce(words_of(corpus.train + corpus.dev + corpus.test), corpus.lexicon)[0]
    return replace(corpus.word_choice, vocabulary="closed").lexicon(corpus.train + corpus.dev, corpus.test)[0]
