"""Which words a corpus knows, and where their pronunciations come from."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from asrfeat.corpus.listing import first_few
from asrfeat.corpus.records import Corpus, Utterance
from asrfeat.language import rules
from asrfeat.language.annotations import is_broken
from asrfeat.language.cmudict import complete
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.pronouncer import Pronouncer, with_tokens
from asrfeat.language.rules import RULES as RULES
from asrfeat.language.tokens import Token

Vocabulary = Literal["auto", "train", "lexicon", "closed"]
TASK_LEXICON_WORDS = 10_000  # a larger lexicon is taken for a language's dictionary, not for a task's word list


def words_of(utterances: Iterable[Utterance]) -> set[str]:
    return {word for utterance in utterances for word in utterance.words}


def tokens_of(utterances: Iterable[Utterance]) -> set[Token]:
    """Those that have readings of their own."""
    return {token for utterance in utterances for token in utterance.tokens if token.readings and token.expected}


def needs_stand_in(word: str) -> bool:
    """Whether training goes on where this word has no pronunciation: it is a numeral or a sign, or was broken off."""
    return is_broken(word) or bool(re.search(r"\d|^[^\w']+$", word))


def pronounce(words: set[str], given: Lexicon | None = None) -> tuple[Lexicon, tuple[str, ...]]:
    """A lexicon of just these words, from `given` and then from CMUdict, and notes on the words in neither."""
    lexicon, guessed, missing = complete(given, sorted(words))
    notes = [f"pronunciations guessed for {len(guessed)} words: {first_few(guessed)}"] if guessed else []
    if missing:
        notes.append(f"no pronunciation for {len(missing)} words: {first_few(missing)}")
    return lexicon.subset(words), tuple(notes)


def by_rule(rule: str, words: Iterable[str]) -> tuple[Lexicon, tuple[str, ...]]:
    """The lexicon that one of `RULES` gives, and a note on the words that it cannot read."""
    lexicon, unread = rules.by_rule(rule, words)
    alphabet = "not IPA" if rule == "ipa" else "no Spanish letter"
    note = f"no pronunciation for {len(unread)} words with a character that is {alphabet}: {first_few(unread)}"
    return lexicon, (note,) if unread else ()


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
        seen = list(seen)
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
            seen += test
            words |= words_of(seen)
            notes.append("closed vocabulary: the words of the test transcripts were added, which lowers the error rate")
        tokens = tokens_of(seen)
        special = {word for word in words if needs_stand_in(word) and word not in (self.given or ())}
        if self.rule == "ipa":  # its digits are tones
            special -= rules.by_rule("ipa", special)[0].keys()
        unwritten = {token.word for token in tokens if token.word not in [words for words, _ in token.readings]}
        plain = words - special - (unwritten - set(self.given or ()))
        lexicon, guesses = by_rule(self.rule, plain) if self.rule else pronounce(plain, self.given)
        return self._with_special(lexicon, words, special, tokens, [*notes, *guesses])

    def _with_special(
        self, lexicon: Lexicon, words: set[str], special: set[str], tokens: set[Token], notes: list[str]
    ) -> tuple[Lexicon, tuple[str, ...]]:
        """Add the tokens' readings. A special word that has none gets a stand-in, so its utterance is still used."""
        if not (tokens or special):
            return lexicon, tuple(notes)
        source = self.rule or (None if self.given else "cmudict")
        wide = with_tokens(self.given.extended(lexicon) if self.given else lexicon, tokens, source, merge=True)
        if unread := sorted(special - wide.keys()):
            pronouncer = Pronouncer(wide, source)
            wide = wide.extended({word: pronouncer.stand_in(word) for word in unread})
            notes.append(f"{len(unread)} fragments or unread numerals have stand-ins for phones: {first_few(unread)}")
        return wide.subset(words), tuple(notes)


def reference_lexicon(corpus: Corpus) -> Lexicon:
    """A lexicon that has the test set's words too, for writing references in phones. No recogniser may use it."""
    if corpus.word_choice is None:
        return pronounce(words_of(corpus.train + corpus.dev + corpus.test), corpus.lexicon)[0]
    return replace(corpus.word_choice, vocabulary="closed").lexicon(corpus.train + corpus.dev, corpus.test)[0]
