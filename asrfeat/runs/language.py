"""The `lm` group of the config: the words that a run can recognise, and their language model.

It is settled before any training, so that a bad file or a poor match is named at once.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from annotated_types import Ge, Interval

from asrfeat.corpus.records import Corpus, Utterance
from asrfeat.corpus.user_corpus import given_lexicon
from asrfeat.corpus.vocabulary import RULES, by_rule
from asrfeat.errors import InputError
from asrfeat.language.arpa import read_ngram
from asrfeat.language.bigram import estimate_bigram
from asrfeat.language.cmudict import lookup
from asrfeat.language.kneser_ney import estimate_ngram
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.matching import Matcher
from asrfeat.language.ngram import Ngram
from asrfeat.language.texts import Text, read_texts, within_lexicon
from asrfeat.language.vocabularies import shared_words, without_phones
from asrfeat.runs.settings import build
from asrfeat.runtime.stage import cached

if TYPE_CHECKING:
    from asrfeat.systems.system import System

LOOP_WORDS = 5_000  # with lm=none, a larger loop of words is left to the n-gram decoder


@dataclass(frozen=True)
class LmSettings:
    """conf/lm."""

    kind: Literal["none", "transcripts", "text", "arpa"]
    path: Path | list[Path] | None = None
    order: Annotated[int, Interval(ge=1, le=9)] = 3
    prune: Annotated[float, Ge(0)] = 0.0
    rescore: Path | None = None
    max_active: Annotated[int, Ge(1)] | None = None

    @property
    def paths(self) -> list[Path]:
        paths = [self.path] if isinstance(self.path, Path) else self.path or []
        if not paths or (self.kind == "arpa" and len(paths) > 1):
            raise InputError(f"lm={self.kind} needs lm.path=FILE")
        return [path.expanduser() for path in paths]


class Language:
    """The vocabulary and the language model of a run.

    Args:
        config: the whole config, for its `lm` and `corpus`.
        corpus: gives the lexicon and the training text.
        note: is told of the words that are left out.
    """

    def __init__(self, config: Mapping[str, Any], corpus: Corpus, note: Callable[[str], None]) -> None:
        self.settings = settings = build(LmSettings, config["lm"], "lm") if config.get("lm") else None
        self.corpus, self.options, self.note = corpus, config["corpus"], note
        self.added = Lexicon({})  # words that the corpus's lexicon lacks
        self.fixed: Ngram | None = None  # a model that does not come from the transcripts
        self.rescoring: Ngram | None = None
        if settings and settings.kind in ("text", "arpa"):
            self._read(settings)
        elif settings and settings.kind == "none" and len(corpus.lexicon) > LOOP_WORDS:
            self.fixed = Ngram.uniform(corpus.lexicon)
        lexicon = self.lexicon(corpus.lexicon, corpus.train)
        self.vocabulary = set(lexicon)
        if settings and settings.kind in ("text", "arpa") and self.fixed:
            self.vocabulary = shared_words(self.fixed, lexicon, ", ".join(map(str, settings.paths)), note)
        if settings and settings.rescore:
            self.rescoring = _read(path := settings.rescore.expanduser())
            self.vocabulary &= shared_words(self.rescoring, lexicon, str(path), note)

    def lexicon(self, given: Lexicon, train: Iterable[Utterance]) -> Lexicon:
        """With the language model's further words, and without those that have a phone which training lacks.

        Such a phone's model would be as wide as all the data, and would swallow other words.
        """
        words = set[str]()
        labels = set[str]()
        for utterance in train:
            words.update(utterance.words)
            labels.update(self.corpus.phone_map.get(p.label, p.label) for p in utterance.phone_times or ())
        trained_phones = {
            phone for word in words if word in given for variant in given[word] for phone in variant.phones
        }
        if self.added and not set(given.phones).isdisjoint(self.added.phones):  # whole-word models can take no more
            labels &= set(given.phones)
            given = Lexicon({**given.entries, **self.added.entries})
        return without_phones(given, set(given.phones) - trained_phones - labels, "no training speech has", self.note)

    def grammar(self, lexicon: Lexicon, text: Sequence[Utterance], bigram: bool = False) -> dict[str, Any]:
        """The arguments of a `System`. `bigram` is what the experiment has where no `lm` is chosen."""
        if self.settings is None:
            return {"ngram": estimate_bigram(_sentences(text), lexicon), "compiled": True} if bigram else {}
        if self.settings.kind == "transcripts":
            return {"ngram": self.estimated(lexicon, text, self.settings.order), "rescoring": self.rescoring}
        return {"ngram": self.fixed, "rescoring": self.rescoring}

    def estimated(self, lexicon: Lexicon, text: Sequence[Utterance], order: int) -> Ngram:
        prune = self.settings.prune if self.settings and self.settings.kind == "transcripts" else 0.0
        return estimate_ngram(Text.of(_sentences(text)).within(lexicon), order, prune)

    def reestimated(self, system: "System", text: Sequence[Utterance]) -> "System":
        """A model that came from the transcripts, from these."""
        if system.ngram is not None and system.ngram is not self.fixed:
            return system.with_ngram(self.estimated(system.lexicon, text, system.ngram.order))
        return system

    def _read(self, settings: LmSettings) -> None:
        options, corpus_lexicon = self.options, self.corpus.lexicon
        root = Path(str(options.get("root") or "")).expanduser()
        file = given_lexicon(options.get("lexicon"), root, bool(options.get("keep_stress")), options.get("encoding"))
        known = corpus_lexicon if file is None else Lexicon({**file.entries, **corpus_lexicon.entries})
        if settings.kind == "arpa":
            self.fixed = _read(settings.paths[0])
            if file is None:
                spell = Matcher(corpus_lexicon).words
                matched = set(chain.from_iterable(self.fixed.match_words(corpus_lexicon).values()))
                spelt = (spell(word) for number, word in enumerate(self.fixed.words) if number not in matched)
                known = self._pronounced(words[0] for words in spelt if len(words) == 1)
            wanted: Iterable[str] = self.fixed.match_words(known)
        else:
            text = read_texts(settings.paths, known)
            wanted = known = known if file else self._pronounced(text.words)
            self.fixed = _estimate(within_lexicon(text, known, settings.paths), settings.order, settings.prune)
        self.added = known.subset(word for word in wanted if word not in corpus_lexicon)

    def _pronounced(self, words: Iterable[str]) -> Lexicon:
        """A corpus that takes its pronunciations from CMUdict or from rules takes these words' from there too."""
        lexicon = self.corpus.lexicon
        if "vocabulary" not in self.options:
            return lexicon
        rule = self.options.get("lexicon")
        words = [word for word in words if word not in lexicon and word[0] != "<"]
        return Lexicon({**lexicon.entries, **(by_rule(rule, words)[0] if rule in RULES else lookup(words)).entries})


def _sentences(text: Sequence[Utterance]) -> list[tuple[str, ...]]:
    return [utterance.words for utterance in text if utterance.words]


_read = cached("lm")(read_ngram)
_estimate = cached("lm")(estimate_ngram)
