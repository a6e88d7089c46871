"""The model `universal` on languages that it has not heard.

    python scripts/benchmark.py languages boundaries VOXANGELES [--half dev|test]
    python scripts/benchmark.py languages tiers VOXANGELES [--half dev|test]
    python scripts/benchmark.py languages long CORPUS (--language CODE | --letters FILE) [--minutes 30]

VOXANGELES is a clone of github.com/pacscilab/voxangeles. Each takes --model, which is universal by default.
"""

import argparse
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import torch
from panphon.distance import Distance

import asrfeat
from asrfeat.alignment.alignment import Alignment
from asrfeat.alignment.forced import force
from asrfeat.api.recordings import Recordings
from asrfeat.api.tiers import TierRecogniser
from asrfeat.corpus.detect import read_any
from asrfeat.corpus.records import Interval
from asrfeat.frontend.speech import read_waveform
from asrfeat.language.ipa import main_part
from asrfeat.language.ipa_tables import NIL, TIERS, ipa_feature_table
from asrfeat.language.lexicon import Lexicon
from asrfeat.systems.system import System
from benchmarks import loose_texts
from benchmarks.voxangeles import Word, halves, read_words

LIMITS = 0.0101, 0.0201, 0.0501  # seconds; a little over, so that rounding does not decide
RESAMPLINGS = 2000
RECORDING_SECONDS = 600
ENGLISH = dict(
    zip(
        "ɑ æ ʌ ɔ ɛ e ɪ i o ʊ u ə b t͡ʃ d ð f ɡ h d͡ʒ k l m n ŋ p ɹ s ʃ t θ v w j z ʒ".split(),  # noqa: SIM905
        "AA AE AH AO EH EY IH IY OW UH UW AH B CH D DH F G HH JH K L M N NG P R S SH T TH V W Y Z ZH".split(),  # noqa: SIM905
        strict=True,
    )
)
Found = Mapping[str, Sequence[Interval]]


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=["boundaries", "tiers", "long"])
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--model", default="universal")
    parser.add_argument("--half", choices=["dev", "test"])
    parser.add_argument("--language")
    parser.add_argument("--letters", type=Path)
    parser.add_argument("--minutes", type=float, default=30)
    args = parser.parse_args(arguments)
    if args.study == "long":
        return long_recordings(args)
    with tempfile.TemporaryDirectory() as scratch:
        for half, words in halves(read_words(args.corpus, Path(scratch))).items():
            if args.half in (None, half):
                print(f"\n{half}: {len({word.utterance.speaker for word in words})} languages, {len(words):,} words")
                {"boundaries": boundaries, "tiers": tiers}[args.study](args.model, words)


def boundaries(model: str, words: list[Word]) -> None:
    universal, english = asrfeat.load(model).system, asrfeat.load("english").system
    nearest = _nearest_english()
    apart = [word._replace(utterance=replace(word.utterance, speaker=word.utterance.id)) for word in words]
    found = {
        "universal": _aligned(universal, words),
        "universal, each word alone": {
            name: times for word in apart for name, times in _aligned(universal, [word]).items()
        },
        "universal, with the nearest English phones": _aligned(universal, words, nearest),
        "english, with the nearest English phones": _aligned(english, words, lambda phone: ENGLISH[nearest(phone)]),
    }
    errors = {
        name: [_errors(word, times.get(word.utterance.id, ())) for word in words] for name, times in found.items()
    }
    errors["MFA"] = [_errors(w, w.from_mfa) if len(w.from_mfa) == len(w.phones) else np.empty(0) for w in words]
    is_new = [_beside([phone.label not in universal.model.hmms for phone in word.phones]) for word in words]
    languages = np.array([word.utterance.speaker for word in words])

    columns = "aligner", "boundaries", "10 ms", "20 ms", "50 ms", "at 20 ms: start, inside, end", "beside a new phone"
    print(*columns, "less universal", sep=" | ")
    for name, by_word in errors.items():
        scored = [row for row, values in enumerate(by_word) if len(values)]
        every = np.concatenate(by_word)
        places = (
            np.concatenate([by_word[row][part] for row in scored]) for part in (np.s_[:1], np.s_[1:-1], np.s_[-1:])
        )
        new = np.concatenate([by_word[row][is_new[row]] for row in scored])
        cells = [f"{_within(every, limit):.1f}" for limit in LIMITS]
        cells += [", ".join(f"{_within(part):.0f}" for part in places), f"{_within(new):.1f} of {len(new):,}"]
        gains = [np.sum(by_word[row] <= LIMITS[1]) - np.sum(errors["universal"][row] <= LIMITS[1]) for row in scored]
        cells += [_interval(gains, [len(by_word[row]) for row in scored], languages[scored])]
        print(name, f"{len(every):,}", *cells, sep=" | ", flush=True)
    print("within 20 ms, by language: universal (MFA)")
    for language in sorted(set(languages)):
        rows = np.flatnonzero(languages == language)
        ours, theirs = (_within(np.concatenate([errors[name][row] for row in rows])) for name in ("universal", "MFA"))
        print(f"{language} {ours:.0f} ({theirs:.0f})", end=", ")
    print()


def tiers(model: str, words: list[Word]) -> None:
    """A tier of vowels is scored on vowels alone. Chance is the share of the commonest feature."""
    table = ipa_feature_table({phone.label for word in words for phone in word.phones})
    by_language = defaultdict(list)
    for word in words:
        by_language[word.utterance.speaker].append(word.utterance)
    said = {
        tier: [(w.utterance.id, p, table.feature(p.label, tier)) for w in words for p in w.phones] for tier in TIERS
    }
    said = {tier: [phone for phone in phones if phone[2] != NIL] for tier, phones in said.items()}
    print("% of phones right at their middles", *TIERS, sep=" | ")
    commonest = (max(Counter(feature for *_, feature in phones).values()) / len(phones) for phones in said.values())
    print("chance", *(f"{100 * share:.1f}" for share in commonest), sep=" | ")
    for name in ("english", model):
        recogniser = TierRecogniser(name, torch.device("cpu"))
        heard = {
            utterance.id: found
            for utterances in by_language.values()
            for utterance, found, _ in recogniser.recognised(Recordings(utterances), merge=True)
        }
        shares = (
            np.mean(
                [_at(heard[word][tier], (phone.start + phone.end) / 2) == feature for word, phone, feature in phones]
            )
            for tier, phones in said.items()
        )
        print(name, *(f"{100 * share:.1f}" for share in shares), sep=" | ", flush=True)


def long_recordings(args: argparse.Namespace) -> None:
    """The corpus's first utterances are joined, in the order of their files, into recordings of ten minutes."""
    recogniser = asrfeat.load(args.model, language=args.language, letters=args.letters)
    alphabet = recogniser.pronunciations.alphabet
    corpus = read_any(
        args.corpus, "letters", language=recogniser.pronunciations.numerals, alphabet=alphabet, warn=False
    )
    recordings: dict[int, list[loose_texts.Part]] = defaultdict(list)
    utterances, seconds = [], 0.0
    for utterance in sorted(corpus.utterances, key=lambda utterance: utterance.audio.name):
        if seconds < 60 * args.minutes:
            samples = read_waveform(utterance, loose_texts.RATE)
            recordings[int(seconds // RECORDING_SECONDS)].append(loose_texts.Part(samples, utterance.words))
            utterances.append(utterance)
            seconds += len(samples) / loose_texts.RATE
    system = recogniser._pronouncing(utterances).system
    print(f"{len(recordings)} recordings | words said | outside | % | unsaid | placed | % of untranscribed time marked")
    spoilers = {"the whole text": list, "every tenth left out": loose_texts.left_out(lambda n, _: n % 10 == 5)}
    for name, spoil in spoilers.items():
        counts = (loose_texts.counted(system, spoil(parts)) for parts in recordings.values())
        loose_texts.print_row(name, sum(counts, Counter()))


def _aligned(system: System, words: Iterable[Word], unit: Callable[[str], str] = str) -> Found:
    lexicon = Lexicon({word.utterance.id: [([unit(phone.label) for phone in word.phones], 1.0)] for word in words})
    found = force(system.replace(lexicon=lexicon), [word.utterance for word in words])
    return {utterance.id: alignment.phones for utterance, alignment in found if isinstance(alignment, Alignment)}


def _nearest_english() -> Callable[[str], str]:
    """By PanPhon's weighted distance from the phone's main letter."""
    distance = Distance().weighted_feature_edit_distance
    return cache(
        lambda phone: min(ENGLISH, key=lambda other: (distance(main_part(phone).letter, other), other != phone))
    )


def _errors(word: Word, found: Sequence[Interval]) -> np.ndarray:
    """At the start of every phone and the end of the last. With another number of phones, all are missed."""
    if len(found) != len(word.phones):
        return np.full(len(word.phones) + 1, np.inf)
    right, placed = ([*(phone.start for phone in phones), phones[-1].end] for phones in (word.phones, found))
    return np.abs(np.subtract(right, placed))


def _beside(phones: list[bool]) -> np.ndarray:
    return np.logical_or([False, *phones], [*phones, False])


def _within(errors: np.ndarray, limit: float = LIMITS[1]) -> float:
    return 100 * float(np.mean(errors <= limit)) if len(errors) else np.nan


def _interval(gains: Sequence[int], counts: Sequence[int], languages: np.ndarray) -> str:
    """In points, on the boundaries that both aligners have, with a 95% interval from resampling the languages."""
    group = np.unique(languages, return_inverse=True)[1]
    gained, counted = np.bincount(group, gains), np.bincount(group, counts)
    drawn = np.random.default_rng(0).integers(len(gained), size=(RESAMPLINGS, len(gained)))
    low, high = np.percentile(100 * gained[drawn].sum(1) / counted[drawn].sum(1), [2.5, 97.5])
    return f"{100 * gained.sum() / counted.sum():+.1f} ({low:+.1f} to {high:+.1f})"


def _at(intervals: Sequence[Interval], time: float) -> str:
    return next((label for start, end, label in intervals if start <= time < end), "")
