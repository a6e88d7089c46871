import numpy as np
import pytest
import soundfile

from asrfeat.cli import main
from asrfeat.corpus import spanish
from asrfeat.corpus.load import load_corpus
from asrfeat.errors import InputError

TEXTS = """; Core Asterisk Sounds in Spanish
digits/0: cero
digits/0: diez
digits/1f: una
pass: Marque 1, y la contrasena de su extension.
copy: Marque uno y la contraseña de su extensión
beep: [tono simple]
empty:
long: Marque 500
lost: Gracias
bye: Adiós
"""


@pytest.fixture
def root(tmp_path):
    (tmp_path / "digits").mkdir()
    for name in ("digits/0", "digits/10", "digits/1F", "pass", "copy", "beep", "empty", "long", "bye", "untold"):
        soundfile.write(tmp_path / f"{name}.wav", np.zeros(800), 8000)
    (tmp_path / "core-sounds-es.txt").write_text(TEXTS, encoding="utf-8")
    return tmp_path


def test_the_faults_of_the_list_are_mended_or_named(root):
    corpus = load_corpus("spanish", root=root)
    said = {u.audio.stem: " ".join(u.words) for u in corpus.train + corpus.dev + corpus.test}
    sentence = "marque uno y la contraseña de su extensión"
    assert said == {"0": "cero", "10": "diez", "1F": "una", "pass": sentence, "copy": sentence, "bye": "adiós"}
    assert corpus.lexicon["cero"][0].phones == ("s", "é", "ɾ", "o")
    notes = "\n".join(corpus.notes)
    assert "es.txt:9: long is left out" in notes and "word '500'" in notes and "1 prompts: lost" in notes


def test_a_line_of_another_form_is_named(root):
    (root / "core-sounds-es.txt").write_text(TEXTS + "no colon here\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"es\.txt:12: expected prompt-name"):
        load_corpus("spanish", root=root)


def test_missing_packages_are_named(monkeypatch, tmp_path):
    monkeypatch.setattr(spanish, "SOUNDS", tmp_path / "absent")
    with pytest.raises(InputError, match="apt-get install asterisk-core-sounds-es"):
        load_corpus("spanish")


@pytest.mark.skipif(
    not (spanish.SOUNDS.exists() and spanish.TEXTS.exists()), reason=f"the prompts are missing: {spanish.INSTALL}"
)
def test_debians_prompts():
    corpus = load_corpus("spanish")
    train, dev, test = ({u.words for u in part} for part in (corpus.train, corpus.dev, corpus.test))
    assert not (train & test or train & dev or dev & test)
    assert len(corpus.train + corpus.dev + corpus.test) > 470
    assert {"número", "contraseña", "opción"} <= set(corpus.lexicon) and "numero" not in corpus.lexicon


@pytest.mark.parametrize(("lexicon", "phones"), [("spanish", "θ é ɾ o"), ("spanish-american", "s é ɾ o")])
def test_a_users_own_corpus_can_take_the_rules_as_its_lexicon(write, lexicon, phones):
    root = write({"t.csv": "path,text\n" + "".join(f"{n}.wav,¿Cero garçon?\n" for n in range(20))})
    corpus = load_corpus("table", root=root, lexicon=lexicon)
    assert {word: " ".join(said[0].phones) for word, said in corpus.lexicon.items()} == {"cero": phones}
    assert any("no Spanish letter: garçon" in note for note in corpus.notes)


def test_check_takes_the_rules_too(write, capsys):
    root = write({"t.csv": "path,text\na.wav,Pingüino garçon\n", "a.wav": 8000})
    main(["check", str(root), "--lexicon", "spanish"])
    printed = capsys.readouterr().out
    assert "garçon" in printed and "pingüino" not in printed
