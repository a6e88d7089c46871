"""Go through a corpus as an experiment would, and gather its sizes and every problem."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple

from asrfeat.corpus.copies import Sound, find_copies, sound_of
from asrfeat.corpus.detect import Unsplit
from asrfeat.corpus.listing import stretch
from asrfeat.corpus.records import Utterance
from asrfeat.corpus.vocabulary import words_of
from asrfeat.errors import InputError
from asrfeat.formats.audio import read_audio
from asrfeat.language.annotations import is_broken
from asrfeat.language.cmudict import complete
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.numerals import readings

SECONDS_PER_PHONE = 0.03  # three states, at 100 frames a second
THREADS = 4  # each holds a whole recording


@dataclass
class Survey:
    problems: list[str] = field(default_factory=list)
    seconds: float = 0.0
    rates: Counter[int] = field(default_factory=Counter)  # utterances at each sample rate
    unknown: dict[str, list[str]] = field(default_factory=dict)  # each word that the lexicon lacks, and its places
    guessed: set[str] = field(default_factory=set)  # those of them that are no problem


class _Sound(NamedTuple):
    rate: int
    seconds: float
    content: Sound


def survey(corpus: Unsplit, check_words: bool = True) -> Survey:
    """A word that the user's own lexicon lacks is a problem; any other is one only if it cannot be guessed."""
    found = Survey([*corpus.problems, *corpus.doubts])
    words = words_of(corpus.utterances) if check_words else set()
    lexicon = complete(None if corpus.lexicon_source == "cmudict" else corpus.lexicon, words).lexicon
    unknown: dict[str, list[str]] = defaultdict(list)
    first_heard: dict[object, str] = {}
    sounds: dict[str, Sound] = {}
    with ThreadPoolExecutor(THREADS) as pool:
        for utterance, sound in zip(corpus.utterances, pool.map(_listen, corpus.utterances), strict=True):
            entry = corpus.entries[utterance.id]
            at_text = f"{entry.text_place}: {utterance.id}: "
            at_audio = f"{entry.audio_place}: " if entry.audio_place else ""
            if not utterance.words:
                found.problems.append(at_text + "the transcript is empty")
            for word in dict.fromkeys(word for word in utterance.words if check_words and word not in corpus.lexicon):
                unknown[word].append(entry.text_place)
                if is_broken(word):
                    found.problems.append(f"{at_text}'{word}' is broken off, so it has no pronunciation")
                elif word not in lexicon:
                    found.problems.append(f"{at_text}'{word}' has no pronunciation")
                elif corpus.lexicon_source != "given" or readings(word):
                    found.guessed.add(word)
                else:
                    phones = " ".join(lexicon[word][0].phones)
                    found.problems.append(f"{at_text}'{word}' is not in the lexicon, and would be read as {phones}")
            if isinstance(sound, str):
                if entry.audio_place is not None:
                    found.problems.append(at_audio + sound)
                continue
            found.seconds += sound.seconds
            found.rates[sound.rate] += 1
            sounds[utterance.id] = sound.content
            if sound.content.silences == [[0, sound.seconds]]:
                found.problems.append(f"{at_audio}{utterance.audio}: the audio of {utterance.id} is digital silence")
            if sound.seconds < SECONDS_PER_PHONE * (phones_said := _phone_count(utterance, lexicon)):
                found.problems.append(f"{at_text}{sound.seconds:.2f} s is too short for {phones_said} phones")
            if (other := first_heard.setdefault(stretch(utterance), utterance.id)) != utterance.id:
                found.problems.append(f"{at_audio or at_text}{utterance.id} has the same audio as {other}")
    found.problems += _copies(corpus, {name: sounds[name] for name in first_heard.values()})
    found.unknown = dict(sorted(unknown.items(), key=lambda item: (-len(item[1]), item[0])))
    return found


def _copies(corpus: Unsplit, sounds: dict[str, Sound]) -> Iterator[str]:
    """Copies that another split or another speaker has. Of the two, a run drops the one that is named first."""
    utterances = [utterance for utterance in corpus.utterances if utterance.id in sounds]
    named = set()
    for split in ("test", "dev", "train", None):
        originals = [utterance for utterance in utterances if corpus.entries[utterance.id].split == split]
        for name, original in sorted(find_copies(utterances, originals, sounds).items(), reverse=True):
            entry, pair = corpus.entries[name], frozenset([name, original.id])
            if pair not in named and (entry.split, entry.utterance.speaker) != (split, original.speaker):
                named.add(pair)
                role = f", which is in the {split} set" if split and split != entry.split else ""
                yield f"{entry.audio_place or entry.utterance.audio}: {name} has the same audio as {original.id}{role}"
        utterances = [utterance for utterance in utterances if corpus.entries[utterance.id].split != split]


def _listen(utterance: Utterance) -> _Sound | str:
    """All of the audio is decoded, because a header does not show damage further on."""
    try:
        audio = read_audio(utterance.audio, utterance.span, utterance.channel)
    except InputError as error:
        return str(error)
    return _Sound(audio.rate, len(audio.samples) / audio.rate, sound_of(audio, utterance.audio))


def _phone_count(utterance: Utterance, lexicon: Lexicon) -> int:
    return sum(min(len(v.phones) for v in lexicon[word]) for word in utterance.words if word in lexicon)
