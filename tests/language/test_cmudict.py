import subprocess
import sys

from asrfeat.language.cmudict import complete, lookup
from asrfeat.language.lexicon import Lexicon


def test_lookup_keeps_the_callers_spelling():
    expected = Lexicon.of({"The": ["DH AH", "DH IY"], "CAFÉ": ["K AH F EY", "K AE F EY"], "go": ["G OW"]})
    assert lookup(["The", "go", "CAFÉ", "blorf"]) == expected


def test_lookup_loads_nothing_heavy():
    code = "import sys, asrfeat.language.cmudict as c; c.lookup(['a']); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pocketsphinx", "numba", "torch"} & set(modules)


def test_with_no_lexicon_words_are_found_guessed_or_missing():
    lexicon, guessed, missing = complete(None, ["GO", "BLICKET", "B52", "слово", "'", "GO"])
    assert lexicon == Lexicon.of({"GO": ["G OW"], "BLICKET": ["B L IH K IH T"]})
    assert (guessed, missing) == (("BLICKET",), ("'", "B52", "слово"))


def test_additions_use_only_the_lexicons_own_phones():
    given = Lexicon.of({"go": ["g ow"], "on": ["aa n"], "<unk>": ["spn"]})
    lexicon, guessed, missing = complete(given, ["go", "no", "gone", "stop"])
    assert lexicon == {**given, **Lexicon.of({"no": ["n ow"], "gone": ["g aa n"]})}
    assert (guessed, missing) == ((), ("stop",))


def test_additions_take_stress_marks_where_the_lexicon_has_them():
    given = Lexicon.of({"GO": ["G OW1"], "NO-NO": ["N OW2 N OW0"]})
    assert complete(given, ["NO"]).lexicon["NO"][0].phones == ("N", "OW1")


def test_another_language_is_not_read_as_english():
    spanish = Lexicon.of({"sol": ["s o l"], "mano": ["m a n o"]})
    assert complete(spanish, ["sol", "mm", "no"]) == (spanish, (), ("mm", "no"))
