"""TIMIT, as the LDC's full tree or as the 16-speaker sample, with its time-aligned phones and words."""

import re
from pathlib import Path
from typing import Literal

from asrfeat.corpus.download import data_folder
from asrfeat.corpus.listing import Entry, Listing
from asrfeat.corpus.paths import audio_at, child, children, existing, recordings
from asrfeat.corpus.records import GENDERS, Corpus, Interval, Utterance
from asrfeat.corpus.splits import by_speaker
from asrfeat.corpus.vocabulary import pronounce, words_of
from asrfeat.errors import InputError
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.lexicon_files import read_lexicon

SAMPLE_RATE = 16000
SAMPLE_SPEAKER = re.compile(r"dr([1-8])-([fm]\w{4})", re.IGNORECASE)
SAMPLE_SPLITS = {"6": "dev", "7": "test", "8": "test"}  # by dialect region
LABEL = re.compile(r"([0-9]{1,12})\s+([0-9]{1,12})\s+(.+)")

# The core test set, from Table 1 of the corpus's testset.doc. Each group of three is one dialect region.
CORE_TEST_SPEAKERS = frozenset(
    """mdab0 mwbt0 felc0   mtas1 mwew0 fpas0   mjmp0 mlnt0 fpkt0   mlll0 mtls0 fjlm0
       mbpm0 mklt0 fnlp0   mcmj0 mjdh0 fmgd0   mgrt0 mnjm0 fdhc0   mjln0 mpam0 fmld0""".split()  # noqa: SIM905
)

# TIMIT's 61 labels as CMUdict's 39 phones. CMUdict has no closures, so a closure belongs to its stop.
_SHARED = "aa ae ah ao aw ay b ch d dh eh er ey f g hh ih iy jh k l m n ng ow oy p r s sh t th uh uw v w y z zh"
PHONE_MAP = {
    **{phone: phone.upper() for phone in _SHARED.split()},
    **{f"{stop}cl": stop.upper() for stop in "bdgptk"},
    **{"ax": "AH", "ax-h": "AH", "axr": "ER", "ix": "IH", "ux": "UW", "hv": "HH", "dx": "T", "nx": "N"},
    **{"el": "L", "em": "M", "en": "N", "eng": "NG"},
    **dict.fromkeys(("h#", "pau", "epi", "q"), "sil"),
}
# Lee and Hon's 39, from "Speaker-independent phone recognition using hidden Markov models". They leave out q.
LEE_AND_HON = {
    **{label: phone for label, phone in PHONE_MAP.items() if label != "q"},
    **{f"{stop}cl": "sil" for stop in "bdgptk"},
    **{"ao": "AA", "zh": "SH", "dx": "DX"},
}
SYLLABIC = {"el": ("ax", "l"), "em": ("ax", "m"), "en": ("ax", "n"), "eng": ("ih", "ng")}  # as CMUdict spells them
SCHWA = {"ax": "AX", "ax-h": "AX"}  # a 40th phone, where it is kept apart from AH


def read_timit(
    root: Path | None = None, sa: bool | None = None, test: Literal["core", "full"] = "core", schwa: bool = False
) -> Corpus:
    """`sa` says whether training keeps the two sentences that every speaker reads. By default only the sample does."""
    root = _locate(root)
    is_sample = _is_sample(root)
    listing = list_timit(root).checked(root)
    dictionary = timit_lexicon(root, schwa)
    train, dev, tested = (listing.utterances(dictionary, split) for split in ("train", "dev", "test"))
    tested = _without_sa(tested)
    if not is_sample:
        train, dev = by_speaker(train)
        if test == "core":
            tested = tuple(u for u in tested if u.speaker in CORE_TEST_SPEAKERS)
    keeps_sa = is_sample if sa is None else sa
    if not keeps_sa:
        train = _without_sa(train)
        dev = _without_sa(dev)
    elif is_sample:  # the SA sentences in dev would reward a model for having learnt their words
        dev = _without_sa(dev)
    for split, utterances in (("train", train), ("dev", dev), ("test", tested)):
        if not utterances:
            raise InputError(f"{root}: this copy of TIMIT has no utterances for {split}")

    lexicon, notes = pronounce(set(dictionary) | words_of(train + dev), dictionary)
    if is_sample:
        notes += ("this is the TIMIT sample: its results are not comparable with those on full TIMIT",)
    elif len(tested) != (expected := {"core": 192, "full": 1344}[test]):
        notes += (f"the {test} test set has {expected} utterances, but {root} holds {len(tested)} of them",)
    notes += listing.notes
    return Corpus("timit", train, dev, tested, lexicon, SAMPLE_RATE, phone_map=_phone_map(schwa), notes=notes)


def find_timit(folder: Path) -> Path | None:
    """The top of the tree, at this folder or under it: the LDC's download has it at data/TIMIT."""
    train = child(folder, "train")
    if _is_sample(folder) or (train and child(train, *(f"dr{region}" for region in range(1, 9)))):
        return folder
    inner = child(folder, "timit", "data")
    return find_timit(inner) if inner else None


def find_dictionary(root: Path) -> Path | None:
    folders = [root, *(folder for parent in (root, root.parent) if (folder := child(parent, "doc")))]
    return next((path for folder in folders if (path := child(folder, "timitdic.txt"))), None)


def timit_lexicon(root: Path, schwa: bool = False) -> Lexicon:
    if (path := find_dictionary(root)) is None:
        raise InputError(f"{root}: TIMIT's dictionary is missing; expected doc/timitdic.txt")
    entries = read_lexicon(path).items()
    phone_map = _phone_map(schwa)
    return Lexicon(
        {word: [(_fold(v.phones, phone_map), v.probability) for v in variants] for word, variants in entries}
    )


def list_timit(root: Path) -> Listing:
    listing = Listing()
    for folder in children(root):
        if named := SAMPLE_SPEAKER.fullmatch(folder.name):
            _list_speaker(listing, folder, named[2].lower(), SAMPLE_SPLITS.get(named[1], "train"))
        elif folder.name.lower() in ("train", "test"):
            for speaker in (speaker for region in children(folder) for speaker in children(region)):
                _list_speaker(listing, speaker, speaker.name.lower(), folder.name.lower())
    return listing


def _list_speaker(listing: Listing, folder: Path, speaker: str, split: str) -> None:
    files = {path.name.lower(): path for path in children(folder)}
    audio = {name.lower(): path for name, path in recordings(list(files.values())).items()}
    for name in sorted({name.split(".")[0] for name in files if re.match(r"s[aix][0-9]+\.", name)}):
        if not (transcript := files.get(f"{name}.wrd")):
            listing.warnings.append(f"{folder / name}: has no .wrd file and is left out")
            continue
        words = _intervals(listing, transcript)
        phones = _intervals(listing, files[f"{name}.phn"]) if f"{name}.phn" in files else None
        # Some copies have only a converted SA1.WAV.wav.
        path = audio.get(name) or audio.get(f"{name}.wav") or audio_at(transcript.with_suffix(""))
        utterance = Utterance(f"{speaker}-{name}", path, (), speaker, GENDERS.get(speaker[0]), phones, words)
        listing.add(Entry(utterance, " ".join(word.label for word in words), str(transcript), split=split))


def _intervals(listing: Listing, path: Path) -> tuple[Interval, ...]:
    intervals = []
    for place, line in listing.lines(path):
        if match := LABEL.fullmatch(line):
            intervals.append(Interval(int(match[1]) / SAMPLE_RATE, int(match[2]) / SAMPLE_RATE, match[3].lower()))
        else:
            listing.errors.append(f"{place}: expected 'first-sample last-sample label'")
    return tuple(intervals)


def _locate(root: Path | None) -> Path:
    if root is not None:
        if found := find_timit(existing(root, "timit")):
            return found
        raise InputError(f"{root}: expected TIMIT's train/dr1/... and test/dr1/..., or the sample's dr1-fvmh0/...")
    for name in ("timit", "timit-sample"):
        if (folder := child(data_folder(), name)) and (found := find_timit(folder)):
            return found
    raise InputError(
        f"TIMIT is licensed by the LDC (LDC93S1) and is not downloaded. Put its TRAIN, TEST and DOC folders in "
        f"{data_folder() / 'timit'}, or the content of NLTK's sample timit.zip in {data_folder() / 'timit-sample'}, "
        "or set corpus.root="
    )


def _is_sample(root: Path) -> bool:
    return any(SAMPLE_SPEAKER.fullmatch(path.name) for path in children(root))


def _without_sa(utterances: tuple[Utterance, ...]) -> tuple[Utterance, ...]:
    return tuple(u for u in utterances if not u.id.endswith(("-sa1", "-sa2")))


def _phone_map(schwa: bool) -> dict[str, str]:
    return PHONE_MAP | (SCHWA if schwa else {})


def _fold(phones: tuple[str, ...], phone_map: dict[str, str]) -> tuple[str, ...]:
    """Write TIMIT's labels as CMUdict's phones. A syllabic consonant becomes a vowel and a consonant."""
    labels = [part for phone in map(str.lower, phones) for part in SYLLABIC.get(phone, (phone,))]
    return tuple(phone_map.get(label, label.upper()) for label in labels)
