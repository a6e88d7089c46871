import json
import shutil

import numpy as np
import pytest
import torch

import asrfeat
from asrfeat.alignment.composing import StateSums, states_of
from asrfeat.cli import main
from asrfeat.corpus.vocabulary import pronounce
from asrfeat.errors import InputError
from asrfeat.formats.textgrid import read_textgrid, write_textgrid
from asrfeat.runs.storage import PACKAGED
from tests.alignment.test_command import table, write

ARPABET = "AA AE AH AO AW AY EH ER EY IH IY OW OY UH UW B CH D DH F G HH JH K L M N NG P R S SH T TH V W Y Z ZH"
IPA = "ɑ æ ə ɔ a͡ʊ a͡ɪ ɛ ɚ e͡ɪ ɪ i o͡ʊ ɔ͡ɪ ʊ u b t͡ʃ d ð f ɡ h d͡ʒ k l m n ŋ p ɹ s ʃ t θ v w j z ʒ"
IN_IPA = dict(zip(ARPABET.split(), IPA.split(), strict=True))


def pronunciations(text):
    lexicon, _ = pronounce(set(text.split()))
    return {word: [IN_IPA[phone] for phone in variants[0].phones] for word, variants in lexicon.items()}


def in_ipa(text):
    phones = pronunciations(text)
    return " ".join("".join(phones[word]) for word in text.split())


def write_lexicon(path, text):
    path.write_text("".join(f"{word}\t{' '.join(phones)}\n" for word, phones in pronunciations(text).items()))
    return path


@pytest.fixture(scope="module")
def universal():
    return asrfeat.load("universal", ipa=True)


@pytest.fixture
def folder(sentences, tmp_path):
    for number, (samples, text) in enumerate(sentences[:4]):
        write(tmp_path / f"in/slt/{number}.wav", samples, text)
    return tmp_path / "in"


def test_it_is_small():
    assert sum(path.stat().st_size for path in (PACKAGED / "universal").rglob("*")) < 10e6


def test_it_agrees_with_english_also_through_phones_that_it_never_had(universal, english, sentences):
    audio, texts = [(samples, 16000) for samples, _ in sentences[:8]], [text for _, text in sentences[:8]]
    new = str.maketrans({"t": "ʈʼ", "k": "q", "n": "ɳ", "m": "ɱ", "i": "ɯ̃˥", "h": "ħ"})
    assert not {"ʈʼ", "q", "ɳ", "ɱ", "ħ"} & universal.system.model.hmms.keys()
    expected = [word.start for result in english.align(audio, texts) for word in result.words]
    for change in ({}, new):
        results = universal.align(audio, [in_ipa(text).translate(change) for text in texts], same_speaker=True)
        starts = [word.start for result in results for word in result.words]
        assert np.mean(np.abs(np.subtract(starts, expected)) < 0.04) > 0.85
        assert not any(result.doubtful for result in results)
    assert universal.align(audio[0], in_ipa(texts[1])).doubtful


def test_a_long_recording_keeps_its_words_in_their_sentences(universal, sentences, joined):
    samples, starts = joined
    spans = [(starts[n], starts[n + 1]) for n, (_, text) in enumerate(sentences[:30]) for _ in text.split()]
    text = " ".join(in_ipa(text) for _, text in sentences[:30])
    words = universal.align(samples[: round(16000 * starts[30])], text, 16000).words
    assert len(words) > 200
    assert all(start < (word.start + word.end) / 2 < end for word, (start, end) in zip(words, spans, strict=True))


def test_adapting_moves_a_phone_that_was_not_heard_along_with_its_relatives(universal):
    model, composer = universal.system.model, universal.system.composer
    state = np.repeat([pdf for phone in "mnŋ" for pdf in model.hmms[phone].pdfs], 500)
    sums = StateSums.of(model.emission.means[state] + 1, state, model.emission.pdfs)
    moved = (composer.adapted(model, sums, 100.0).emission.means - model.emission.means).mean(1)
    heard, relative, stranger = (float(moved[model.hmms[phone].pdfs[1]]) for phone in "mɲa")
    assert 0.95 < heard <= 1 and relative > 0.6 and relative > 2 * stranger


def test_the_outer_states_are_brief():
    pdfs = {"a": (1, 2, 3), "sil": (0,)}
    states = states_of([(0, 2, "sil"), (2, 11, "a"), (11, 13, "a"), (13, 14, "a"), (14, 15, "<gap>")], 15, pdfs, -1)
    assert states.tolist() == [0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3, 1, 3, 2, -1]


def test_a_lexicon_gives_the_phones_of_the_grids_and_of_the_table(folder, sentences, tmp_path):
    text = sentences[0][1]
    lexicon = write_lexicon(tmp_path / "ipa.dict", " ".join(text for _, text in sentences[:4]))
    assert (
        main(["align", "universal", str(folder), "--lexicon", str(lexicon), "--tiers", "--out", str(tmp_path / "o")])
        == 0
    )
    grid = read_textgrid(tmp_path / "o/slt/0.TextGrid")
    assert [label for *_, label in grid["words"]] == text.split()
    assert "".join(label for *_, label in grid["phones"]) == in_ipa(text).replace(" ", "")
    rows = table(tmp_path / "o/alignment-phones.csv")
    for phones, manner in (("szʃf", "fricative"), ("ɑæiɛɪ", "vowel")):
        assert np.mean([row["manner"] == manner for row in rows if row["phone"] in phones]) > 0.7


def test_a_symbol_that_is_not_ipa_is_named_with_its_line_and_the_rest_is_aligned(sentences, tmp_path, capsys):
    samples, text = sentences[0]
    first, second, *rest = in_ipa(text).split()
    write(tmp_path / "in/a.wav", samples, f"{first}ʰ\n\n{second}Q {' '.join(rest)}\n")
    assert main(["align", "universal", str(tmp_path / "in"), "--ipa", "--out", str(tmp_path / "out")]) == 1
    assert "a.txt:3: 'Q' (latin capital letter q)" in capsys.readouterr().err
    grid = read_textgrid(tmp_path / "out/a.TextGrid")
    assert [label for *_, label in grid["words"]] == [f"{first}ʰ", f"{second}Q", *rest]
    assert "spn" in [label for *_, label in grid["phones"]]
    with pytest.raises(InputError, match="'Q'"):
        asrfeat.load("universal", ipa=True).align(samples, "aQ ma", 16000)


def test_a_table_of_letters_spells_the_texts(universal, sentences, tmp_path):
    samples, text = sentences[0]
    letters = {phone: chr(ord("а") + number) for number, phone in enumerate(sorted(set(IN_IPA.values())))}
    (tmp_path / "letters.csv").write_text("".join(f"{letter},{phone}\n" for phone, letter in letters.items()))
    phones = pronunciations(text)
    spelt = " ".join("".join(map(letters.get, phones[word])) for word in text.split()).capitalize() + "."
    found = asrfeat.load("universal", letters=tmp_path / "letters.csv").align(samples, spelt, 16000)
    assert found.phones == universal.align(samples, in_ipa(text), 16000).phones


@pytest.mark.skipif(not shutil.which("espeak-ng"), reason="eSpeak NG is not installed")
def test_a_language_gives_guesses_that_can_be_passed_back(folder, tmp_path):
    command = ["align", "universal", str(folder), "--out"]
    assert main([*command, str(tmp_path / "first"), "--language", "en-us"]) == 0
    assert main([*command, str(tmp_path / "second"), "--lexicon", str(tmp_path / "first/guessed.dict")]) == 0
    first, second = (read_textgrid(tmp_path / name / "slt/0.TextGrid") for name in ("first", "second"))
    assert first["phones"] == second["phones"]
    assert not any(row["verdict"] for row in table(tmp_path / "first/alignment-utterances.csv"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["universal"], "--lexicon FILE in IPA, --language CODE"),
        (["english", "--ipa"], "for the model universal"),
        (["universal", "--language", "qqq"], "qqq"),
        (["universal", "--ipa", "--stress"], "ARPAbet"),
    ],
)
def test_options_that_cannot_work_are_refused(tmp_path, capsys, arguments, cause):
    write(tmp_path / "in/a.wav", torch.randn(8000) / 10, "ma")
    assert main(["align", arguments[0], str(tmp_path / "in"), *arguments[1:], "--out", str(tmp_path / "out")]) != 0
    assert cause in capsys.readouterr().err and not list(tmp_path.glob("out/*"))


def test_it_transcribes_only_with_a_lexicon(universal, sentences, tmp_path):
    samples, text = sentences[0]
    with pytest.raises(InputError, match="knows no words"):
        universal.transcribe(samples, 16000)
    lexicon = write_lexicon(tmp_path / "ipa.dict", text)
    heard = asrfeat.load("universal", lexicon=lexicon).transcribe(samples, 16000).text.split()
    assert len(set(heard) & set(text.split())) > len(set(text.split())) / 2


def test_it_learns_from_corrected_grids(universal, sentences, tmp_path):
    audio, texts = [(samples, 16000) for samples, _ in sentences[:8]], [in_ipa(text) for _, text in sentences[:8]]
    for number, result in enumerate(universal.align(audio, texts, same_speaker=True)):
        later = {
            name: [(a + 0.024, b + 0.024, label) for a, b, label in result.tiers[name]] for name in ("words", "phones")
        }
        write(tmp_path / f"in/slt/{number}.wav", audio[number][0])
        write_textgrid(tmp_path / f"in/slt/{number}.TextGrid", later, len(audio[number][0]) / 16000 + 0.03)
    settings = "corpus=folder", f"corpus.root={tmp_path / 'in'}", "corpus.lexicon=ipa", "aligner.start=universal"
    assert main(["run", "experiment=aligner", *settings, f"hydra.run.dir={tmp_path / 'run'}"]) == 0
    agreement = json.loads((tmp_path / "run/results.json").read_text())["agreement"]["phones"]
    assert agreement["before"] < 30 and agreement["after"] > 75
    samples, text = sentences[9]
    before = universal.align(samples, in_ipa(text), 16000).phones
    after = asrfeat.load(tmp_path / "run/aligner/model", ipa=True).align(samples, in_ipa(text), 16000).phones
    assert 0.012 < np.median([new.start - old.start for old, new in zip(before, after, strict=True)]) < 0.03


def test_adapting_cuts_a_lexicon_with_no_spaces_and_names_what_is_not_ipa(folder, sentences, tmp_path, capsys):
    phones = pronunciations(" ".join(text for _, text in sentences[:4]))
    (lexicon := tmp_path / "ipa.dict").write_text("".join(f"{word} {''.join(said)}\n" for word, said in phones.items()))
    command = ["run", "experiment=aligner", "aligner.start=universal", "corpus=folder", f"corpus.root={folder}"]
    command += [f"corpus.lexicon={lexicon}", f"hydra.run.dir={tmp_path / 'run'}"]
    assert main(command) == 0
    learnt = asrfeat.load(tmp_path / "run/aligner/model").system.lexicon
    assert {word: list(variants[0].phones) for word, variants in learnt.items()} == phones
    lexicon.write_text(lexicon.read_text() + "tea t@\n")
    assert main(command) != 0 and f"ipa.dict:{len(phones) + 1}: '@'" in capsys.readouterr().err


def test_the_tiers_need_no_language(sentences, tmp_path):
    write(tmp_path / "a.wav", sentences[0][0])
    assert main(["tiers", "universal", str(tmp_path / "a.wav"), "--out", str(tmp_path / "out")]) == 0
    tiers = read_textgrid(tmp_path / "out/a.TextGrid")
    assert list(tiers) == ["manner", "place", "voicing", "type", "height", "rounding"]
    assert {"vowel", "stop", "fricative", "nasal"} <= {label for *_, label in tiers["manner"]}
