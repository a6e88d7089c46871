"""IPA for the words of a language, from eSpeak NG or Epitran."""

import logging
import re
import shutil
import subprocess
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from importlib.resources import files
from importlib.util import find_spec

from asrfeat.errors import InputError
from asrfeat.language.ipa import is_ipa, phones_of, without_foreign_symbols
from asrfeat.language.lexicon import Lexicon

ESPEAK = "espeak-ng"
WITH_SCRIPT = re.compile(r"[a-z]{3}-[A-Z][a-z]{3}(-\w+)*")  # Epitran's codes, such as swa-Latn
OTHER_VOICE = re.compile(r"\([\w-]+\)")  # eSpeak NG marks a word that it reads as another language's
LONGEST_WORD = 100  # letters; eSpeak NG would break a much longer one over several lines
Speller = Callable[[Sequence[str]], list[list[str]]]


class SpellingProgram:
    """A code with a script goes to Epitran. Any other goes to eSpeak NG if that has the language, and else to Epitran.

    Args:
        language: such as "cs", "pt-br", "swa" or "swa-Latn".
    """

    def __init__(self, language: str) -> None:
        if not re.fullmatch(r"[A-Za-z]{2,3}([-_]\w+)*", language, re.ASCII):
            raise InputError(f"'{language}' is not the code of a language, such as cs or swa-Latn")
        voice = language.replace("_", "-").lower()
        if not WITH_SCRIPT.fullmatch(language) and _has_voice(voice):
            self.name = f"eSpeak NG's voice {voice}"
            self._spell: Speller = lambda words: _by_espeak(voice, words)
        else:
            self.name, self._spell = _epitran(language)

    def lexicon(self, words: Iterable[str]) -> Lexicon:
        """A word for which the program gives no phones is left out."""
        ordered = sorted(word for word in words if len(word) <= LONGEST_WORD)
        spelt = zip(ordered, self._spell(ordered) if ordered else (), strict=True)
        return Lexicon({word: [(phones, 1.0)] for word, phones in spelt if phones})


def _has_voice(voice: str) -> bool:
    return bool(shutil.which(ESPEAK)) and _espeak(voice, "").returncode == 0


def _espeak(voice: str, text: str) -> subprocess.CompletedProcess[str]:
    command = [ESPEAK, "-q", "-b", "1", "--ipa", "--sep=_", "-v", voice]
    return subprocess.run(command, input=text, capture_output=True, encoding="utf-8", errors="replace")


def _by_espeak(voice: str, words: Sequence[str]) -> list[list[str]]:
    """It gives a line for each line, so long as that has no punctuation, which it might also take for a command."""
    plain = ("".join(c if unicodedata.category(c)[0] in "LMN" or c == "'" else " " for c in word) for word in words)
    done = _espeak(voice, "".join(f"{word}\n" for word in plain))
    lines = done.stdout.split("\n")[:-1]
    if done.returncode or len(lines) != len(words):
        raise InputError(f"eSpeak NG gave {len(lines)} pronunciations for {len(words)} words: {done.stderr.strip()}")
    return [_tidied(re.split(r"[_\s]", OTHER_VOICE.sub("", line))) for line in lines]


def _tidied(fields: Iterable[str]) -> list[str]:
    """Each field is a phone, less its stress and any marks that are not IPA."""
    kept = map(without_foreign_symbols, fields)
    return ["".join(phones_of(field)) for field in kept if is_ipa([field])]


def epitran_code(language: str) -> str:
    """With the script that the language is usually written in, unless it names one."""
    from langcodes import Language

    if WITH_SCRIPT.fullmatch(language):
        return language
    tag = Language.get(language)
    return f"{tag.to_alpha3()}-{tag.maximize().script}"


def _epitran(language: str) -> tuple[str, Speller]:
    lacking = f"no installed eSpeak NG has the language '{language}'"
    if not (find_spec("epitran") and find_spec("langcodes")):
        raise InputError(f'{lacking}; for Epitran, pip install ".[languages]", or give a lexicon in IPA')
    # Its import calls logging.basicConfig, which would print every message twice unless the root has a handler.
    logging.root.addHandler(guard := logging.NullHandler())
    from epitran import Epitran

    logging.root.removeHandler(guard)

    try:
        code = epitran_code(language)
    except (LookupError, ValueError):
        code = language
    # Its special languages download dictionaries, or need further programs.
    if code in Epitran.special or not (files("epitran") / "data" / "map" / f"{code}.csv").is_file():
        raise InputError(f"{lacking}, nor has Epitran rules for {code}; give a lexicon in IPA, or a table of letters")
    rules = Epitran(code)

    def spell(word: str) -> list[str]:
        """Epitran leaves a digit as it is, and it would pass for a tone."""
        said = without_foreign_symbols(rules.transliterate(word))
        return phones_of(said) if is_ipa([said]) and not re.search(r"\d", word) else []

    return f"Epitran's rules {code}", lambda words: list(map(spell, words))
