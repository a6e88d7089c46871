"""Asterisk's Spanish telephone prompts, as Debian packs them: one speaker at 8 kHz, with a closed vocabulary."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from asrfeat.corpus.listing import Entry, Listing, first_few
from asrfeat.corpus.paths import child, existing, is_audio
from asrfeat.corpus.records import Corpus, Utterance
from asrfeat.corpus.splits import by_utterance
from asrfeat.corpus.vocabulary import words_of
from asrfeat.errors import InputError
from asrfeat.language.matching import tokenise
from asrfeat.language.spanish import pronounce, spanish_lexicon

SOUNDS = Path("/usr/share/asterisk/sounds/es_MX_f_Allison")
TEXTS = Path("/usr/share/doc/asterisk-core-sounds-es/core-sounds-es.txt.gz")
INSTALL = "apt-get install asterisk-core-sounds-es asterisk-core-sounds-es-wav"
PROMPT = re.compile(r"([^\s:]+)\s*:(.*)")
NOT_SPEECH = re.compile(r"\s*(\[.*\]|\(.*\))?\s*")
DIGITS = ("cero", "uno", "dos", "tres", "cuatro", "cinco", "seis", "siete", "ocho", "nueve")
FILES = {"confbridge-lock-out-0": "confbridge-lock-out", "digits/21-and": "digits/20-and"}

# Most of the texts have no accents, and stress follows from the spelling. Both tables are model-labelled. A word that
# is right both ways, such as esta and está, is left alone.
_ACCENTED = """atrás ayudarán búsqueda buzón código comenzará comprendí contraseña contraseñas décimo después dieciséis
    dígitos dólar dólares duodécimo escucharás están estándar estén físico guiaré ingresará intentaré inválida inválido
    japón líder línea logré mañana maría más menú miércoles millón mínimos módem navegará numérico número óscar
    propósito próximo rápidamente sábado séptimo será también técnica telefónico teléfono tendrá trigésimo último
    undécimo única unirá unirán útil vacías válido veintidós veintiséis veintitrés víctor vigésimo cortés"""
_MISSPELT = """atravez=a_través cient=cien contrasenia=contraseña defeto=defecto demonstracion=demostración
    entidade=entidades ingese=ingrese introdusca=introduzca mesaje=mensaje nimbre=nombre numbre=nombre ó=o
    paracambiar=para_cambiar trés=tres"""
SPELLINGS = (
    {word.translate(str.maketrans("áéíóúñ", "aeioun")): word for word in _ACCENTED.split()}
    | {wrong: right.replace("_", " ") for wrong, right in (pair.split("=") for pair in _MISSPELT.split())}
    | {str(digit): word for digit, word in enumerate(DIGITS)}
)


def read_spanish(root: Path | None = None, table: Path | None = None) -> Corpus:
    """`root` holds the recordings, and `table` is their list of texts."""
    root = _installed(SOUNDS, "root") if root is None else existing(root, "spanish")
    if not _recordings(root):
        raise InputError(f"{root}: holds no recordings; `{INSTALL}` puts them in {SOUNDS}")
    table = table or child(root, TEXTS.stem, TEXTS.name) or _installed(TEXTS, "table")
    listing = list_spanish(root, table).checked(table)
    utterances = sorted(listing.utterances(None), key=lambda u: u.id)

    # Prompts with the same words stay together, since some are copies of one recording.
    texts = list({u.words: replace(u, id=" ".join(u.words)) for u in utterances}.values())
    rest, test = by_utterance(texts)
    parts = [{u.words for u in part} for part in (*by_utterance(rest), test)]
    train, dev, test = (tuple(u for u in utterances if u.words in part) for part in parts)
    if not (train and dev and test):
        raise InputError(f"{table}: {len(texts)} different prompts are too few for train, dev and test")
    lexicon = spanish_lexicon(sorted(words_of(utterances)), "american")
    closed = f"closed vocabulary: the task is defined by the {len(lexicon):,} words of all its prompts"
    return Corpus("spanish", train, dev, test, lexicon, 8000, notes=(*listing.notes, closed))


def list_spanish(root: Path, table: Path) -> Listing:
    files = {path.relative_to(root).with_suffix("").as_posix().lower(): path for path in _recordings(root)}
    listing = Listing()
    seen = Counter[str]()
    unrecorded = []
    for place, line in listing.lines(table):
        if line.startswith(";"):
            continue
        if not (match := PROMPT.fullmatch(line)):
            listing.errors.append(f"{place}: expected prompt-name: Text.")
            continue
        name = match[1].lower()
        text = match[2]
        seen[name] += 1
        if name == "digits/0" and seen[name] == 2:  # the list gives the prompt for ten this name by mistake
            name = "digits/10"
        audio = files.get(name) or files.get(FILES.get(name, ""))
        if audio is None:
            unrecorded.append(name)
        elif not NOT_SPEECH.fullmatch(text):
            try:
                words = _words(text)
            except InputError as error:
                listing.warnings.append(f"{place}: {name} is left out: {error}")
            else:
                listing.add(Entry(Utterance(name, audio, (), "allison", "f"), " ".join(words), place, place))
    if unrecorded:
        listing.warnings.append(f"{root}: no recording for {len(unrecorded)} prompts: {first_few(unrecorded)}")
    return listing


def _installed(path: Path, key: str) -> Path:
    if not path.exists():
        raise InputError(f"{path} is missing; run `{INSTALL}`, or set corpus.{key}=PATH")
    return path


def _recordings(root: Path) -> list[Path]:
    return sorted(filter(is_audio, root.rglob("*")))


def _words(text: str) -> list[str]:
    """A prompt's words. A numeral of several digits raises, since nothing says whether it was read digit by digit."""
    tokens = tokenise(re.sub("[()-]", " ", re.sub(r"[\[\]]", "", text)))
    words = " ".join(SPELLINGS.get(word, re.sub("(?<=[csx])ion$", "ión", word)) for word in tokens).split()
    for word in words:
        pronounce(word)  # raises for a word that the rules cannot read
    return words
