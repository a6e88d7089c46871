"""Go through a corpus as an experiment would, and gather its sizes and every problem."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple

from asrfeat.corpus.copies import Sound, find_copies, sound_of
from asrfeat.corpus.detect import Unsplit
from asrfeat.corpus.listing import audio_key
from asrfeat.corpus.records import Utterance
from asrfeat.corpus.vocabulary import needs_stand_in, tokens_of, words_of
from asrfeat.errors import InputError
from asrfeat.formats.audio import read_audio
from asrfeat.language.cmudict import complete
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.pronouncer import with_tokens

SECONDS_PER_PHONE = 0.03  # three states, at 100 frames a second
THREADS = 4  # each holds a whole recording


@dataclass
class Survey:
    """What `asrfeat check` reports.

    Attributes:
        problems: a message for each problem, with its file and line.
        seconds: the total length of the audio.
        rates: the number of utterances at each sample rate.
        unknown: each word that the lexicon lacks, with the places where it is written. The commonest comes first.
        guessed: the unknown words that are not problems, because their pronunciations can be guessed.
    """

    problems: list[str] = field(default_factory=list)
    seconds: float = 0.0
    rates: Counter[int] = field(default_factory=Counter)
    unknown: dict[str, list[str]] = field(default_factory=dict)
    guessed: set[str] = field(default_factory=set)


class _Decoded(NamedTuple):
    rate: int
    seconds: float
    sound: Sound


def survey(corpus: Unsplit, check_words: bool = True) -> Survey:
    """Decode all the audio and check every transcript.

    A word that the user's own lexicon lacks is a problem. With any other lexicon, it is one only if its pronunciation
    cannot be guessed.
    """
    found = Survey([*corpus.problems, *corpus.doubts])
    words = words_of(corpus.utterances) if check_words else set()
    tokens = tokens_of(corpus.utterances) if check_words else set()
    given = Lexicon({}) if corpus.lexicon_source == "cmudict" else corpus.lexicon
    read = with_tokens(given, tokens)
    lexicon = read.extended(complete(given, words - read.keys()).lexicon)
    unknown: dict[str, list[str]] = defaultdict(list)
    first_with_audio: dict[object, str] = {}
    sounds: dict[str, Sound] = {}
    with ThreadPoolExecutor(THREADS) as pool:
        for utterance, decoded in zip(corpus.utterances, pool.map(_decode, corpus.utterances), strict=True):
            entry = corpus.entries[utterance.id]
            at_text = f"{entry.text_place}: {utterance.id}: "
            at_audio = f"{entry.audio_place}: " if entry.audio_place else ""
            if not utterance.words:
                found.problems.append(at_text + "the transcript is empty")
            for word in dict.fromkeys(word for word in utterance.words if check_words and word not in corpus.lexicon):
                unknown[word].append(entry.text_place)
                if word in read or needs_stand_in(word):
                    found.guessed.add(word)
                elif word not in lexicon:
                    found.problems.append(f"{at_text}'{word}' has no pronunciation")
                elif corpus.lexicon_source != "given":
                    found.guessed.add(word)
                else:
                    phones = " ".join(lexicon[word][0].phones)
                    found.problems.append(f"{at_text}'{word}' is not in the lexicon, and would be read as {phones}")
            if isinstance(decoded, str):
                if entry.audio_place is not None:
                    found.problems.append(at_audio + decoded)
                continue
            found.seconds += decoded.seconds
            found.rates[decoded.rate] += 1
            sounds[utterance.id] = decoded.sound
            if decoded.sound.silences == [[0, decoded.seconds]]:
                found.problems.append(f"{at_audio}{utterance.audio}: the audio of {utterance.id} is digital silence")
            phone_count = _phone_count(utterance, lexicon)
            if decoded.seconds < SECONDS_PER_PHONE * phone_count:
                found.problems.append(f"{at_text}{decoded.seconds:.2f} s is too short for {phone_count} phones")
            first = first_with_audio.setdefault(audio_key(utterance), utterance.id)
            if first != utterance.id:
                found.problems.append(f"{at_audio or at_text}{utterance.id} has the same audio as {first}")
    found.problems += _copies(corpus, {name: sounds[name] for name in first_with_audio.values()})
    found.unknown = dict(sorted(unknown.items(), key=lambda item: (-len(item[1]), item[0])))
    return found


def _copies(corpus: Unsplit, sounds: dict[str, Sound]) -> Iterator[str]:
    """A message for each copy across splits or speakers. Where a run drops one of the two, that one is named first."""
    utterances = [utterance for utterance in corpus.utterances if utterance.id in sounds]
    reported = set()
    for split in ("test", "dev", "train", None):
        originals = [utterance for utterance in utterances if corpus.entries[utterance.id].split == split]
        for name, original in sorted(find_copies(utterances, originals, sounds).items(), reverse=True):
            entry = corpus.entries[name]
            pair = frozenset([name, original.id])
            if pair not in reported and (entry.split, entry.utterance.speaker) != (split, original.speaker):
                reported.add(pair)
                role = f", which is in the {split} set" if split and split != entry.split else ""
                yield f"{entry.audio_place or entry.utterance.audio}: {name} has the same audio as {original.id}{role}"
        utterances = [utterance for utterance in utterances if corpus.entries[utterance.id].split != split]


def _decode(utterance: Utterance) -> _Decoded | str:
    """Decode all of the audio, because a header does not show damage further on. A failure gives its message."""
    try:
        audio = read_audio(utterance.audio, utterance.span, utterance.channel)
    except InputError as error:
        return str(error)
    return _Decoded(audio.rate, len(audio.samples) / audio.rate, sound_of(audio, utterance.audio))


def _phone_count(utterance: Utterance, lexicon: Lexicon) -> int:
    return sum(min(len(v.phones) for v in lexicon[word]) for word in utterance.words if word in lexicon)
