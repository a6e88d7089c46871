"""Tables of features for any phones of the IPA, as the English ones are for ARPAbet. They follow from PanPhon's."""

from collections.abc import Iterable

from asrfeat.language.feature_table import SILENCE, FeatureTable
from asrfeat.language.ipa import Part, main_part, parts_of
from asrfeat.language.spe import SpeTable

TIERS = "manner", "place", "voicing", "type", "height", "rounding"
NIL = "nil"
NO_SOUNDS = SILENCE, "sp", "spn"
CENTRAL_VOWELS = "ɨʉɘɵəɜɞɐa"  # PanPhon has only front and back
PLACES = {"ʔ": "glottal", "h": "glottal", "ɦ": "glottal", "ɮ": "alveolar", "ǀ": "dental"}  # which it does not show
SPE_NAMES = {
    **{"syl": "syllabic", "son": "sonorant", "cons": "consonantal", "cont": "continuant", "delrel": "delayed_release"},
    **{"lat": "lateral", "nas": "nasal", "strid": "strident", "voi": "voice", "sg": "spread", "cg": "constricted"},
    **{"ant": "anterior", "cor": "coronal", "distr": "distributed", "lab": "labial", "hi": "high", "lo": "low"},
    **{"back": "back", "round": "round", "velaric": "velaric", "tense": "tense", "long": "long"},
}


def ipa_feature_table(phones: Iterable[str]) -> FeatureTable:
    """Spoken noise counts as silence."""
    return FeatureTable(TIERS, {p: [SILENCE] * len(TIERS) if p in NO_SOUNDS else _tiers(p) for p in phones})


def ipa_spe_table(phones: Iterable[str], inventory: Iterable[str]) -> SpeTable:
    """Only the features that some phone of the `inventory` has. Phones that differ in tone alone have equal rows."""
    present = {name for phone in inventory if phone not in NO_SOUNDS for name in main_part(phone).features}
    names = [name for name in SPE_NAMES if name in present]
    rows = {phone: [*(int(name in main_part(phone).features) for name in names), 0] for phone in phones}
    rows |= {unit: [0] * len(names) + [1] for unit in NO_SOUNDS}
    return SpeTable([*map(SPE_NAMES.__getitem__, names), "silence"], rows, "PanPhon's features")


def manner_of(part: Part) -> str:
    features = part.features
    if "syl" in features and "cons" not in features:
        return "vowel"
    if "cont" not in features:
        return "nasal" if {"nas", "son"} <= features else "affricate" if "delrel" in features else "stop"
    return "approximant" if "son" in features and part.letter not in "hɦ" else "fricative"


def _tiers(phone: str) -> list[str]:
    part = main_part(phone)
    features = part.features
    voicing = "voiced" if "voi" in features else "unvoiced"
    if (manner := manner_of(part)) != "vowel":
        return [manner, _place(part), voicing, NIL, NIL, NIL]
    plain = main_part(part.letter).features  # PanPhon makes a rhotic vowel high and round
    place = "central" if part.letter in CENTRAL_VOWELS else "back" if "back" in plain else "front"
    is_diphthong = len({other.letter for other in parts_of(phone) if "cons" not in other.features}) > 1
    kind = "diphthong" if is_diphthong else "tense" if "tense" in features else "lax"
    height = "high" if "hi" in plain else "low" if "lo" in plain else "mid"
    return [manner, place, voicing, kind, height, "rounded" if "round" in plain else "unrounded"]


def _place(part: Part) -> str:
    """Of a consonant's main constriction, whatever is added to it."""
    letter = parts_of(part.letter)[-1].letter
    plain = main_part(letter).features
    if letter in PLACES:
        return PLACES[letter]
    if "lab" in plain:
        return "labial"
    if {"hi", "distr"} <= plain:
        return "palatal"
    if {"cor", "ant"} <= plain:
        return "dental" if "distr" in part.features else "alveolar"
    if "cor" in plain:
        return "palatal" if "distr" in plain else "retroflex"
    if "hi" in plain:
        return "velar" if "back" in plain else "palatal"
    return "pharyngeal" if "lo" in plain else "uvular"
