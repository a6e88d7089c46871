"""The public corpora: the real ones where they are at hand, and small copies of their upstream layouts."""

import pytest
from omegaconf import OmegaConf

from asrfeat.corpus.detect import read_any
from asrfeat.corpus.load import load_corpus
from asrfeat.corpus.timit import CORE_TEST_SPEAKERS, PHONE_MAP
from asrfeat.errors import InputError


@pytest.fixture
def real(corpora, data, monkeypatch):
    monkeypatch.setenv("ASRFEAT_DATA", str(corpora))
    return load_corpus


def sizes(corpus):
    return len(corpus.train), len(corpus.dev), len(corpus.test)


def words(utterances):
    return [word for u in utterances for word in u.words]


def assert_unseen_speakers(corpus):
    train, dev, test = ({u.speaker for u in part} for part in (corpus.train, corpus.dev, corpus.test))
    assert not (train & dev or train & test or dev & test)
    assert {u.gender for u in corpus.dev} == {"f", "m"}


def test_an4(real):
    corpus = real("an4")
    assert sizes(corpus) == (858, 90, 130) and len(words(corpus.test)) == 773
    assert_unseen_speakers(corpus)
    assert corpus.train[0].words == ("YES",) and corpus.train[0].audio.is_file()
    assert set(words(corpus.train + corpus.dev + corpus.test)) == set(corpus.lexicon)


def test_arctic(real):
    corpus = real("arctic")
    assert sizes(corpus) == (540, 60, 100)
    assert (len(corpus.lexicon), len(words(corpus.test))) == (1968, 883)


def test_the_whole_of_arctic_gives_the_same_task(real, corpora, write):
    lines = (corpora / "cmu_us_slt_arctic/etc/txt.done.data").read_text().splitlines()
    given = {line.split()[1]: line for line in lines}
    names = [f"arctic_{part}{n:04}" for part, last in (("a", 593), ("b", 539)) for n in range(1, last + 1)]
    root = write({"etc/txt.done.data": "\n".join(given.get(name, f'( {name} "Xyzzy 1908." )') for name in names)})
    whole, cut = load_corpus("arctic", root=root), real("arctic")
    assert len(names) == 1132 and whole.lexicon == cut.lexicon
    for split in ("train", "dev", "test"):
        assert [(u.id, u.words) for u in getattr(whole, split)] == [(u.id, u.words) for u in getattr(cut, split)]


def test_fsdd(real):
    corpus = real("fsdd")
    assert sizes(corpus) == (2400, 300, 300) and corpus.sample_rate == 8000
    assert {u.id.split("_")[2] for u in corpus.test} == set("01234")
    assert next(u.words for u in corpus.test if u.id == "7_theo_3") == ("seven",)


def test_timit_sample(real, corpora):
    corpus = real("timit")
    assert sizes(corpus) == (100, 16, 32)
    assert sizes(real("timit", sa=False)) == (80, 16, 32)
    assert_unseen_speakers(corpus)
    assert corpus.train[0].phone_times[:2] == ((0, 7812 / 16000, "h#"), (7812 / 16000, 9507 / 16000, "sh"))
    assert corpus.train[0].word_times[0] == (7812 / 16000, 10610 / 16000, "she")
    assert {phone.label for u in corpus.train + corpus.test for phone in u.phone_times} <= set(PHONE_MAP)
    assert len(PHONE_MAP) == 61 and len(corpus.lexicon.phones) == 39
    assert set(corpus.phone_map.values()) == {*corpus.lexicon.phones, "sil"}
    assert corpus.lexicon["able"][0].phones == ("EY", "B", "AH", "L")
    assert "wound" not in corpus.lexicon  # only in test, and not in the sample's dictionary


@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_full_timit(write, case):
    speakers = {"train": [f"{g}abc{n}" for g in "fm" for n in range(3)], "test": ["mdab0", "felc0", "faks0"]}
    files = {"doc/timitdic.txt": "; comment\nlive~v  /l ih1 v/\nlive~adj  /l ay1 v/\nmr.  /m ih1 s t axr/\n"}
    for split, names in speakers.items():
        for stem in (f"{split}/dr1/{name}/{sentence}" for name in names for sentence in ("sa1", "si5", "sx7")):
            files |= {f"{stem}.wrd": "0 800 mr\n800 1600 live\n", f"{stem}.phn": "0 1600 h#\n", f"{stem}.wav": ""}
    root = write({case(f"data/timit/{name}"): content for name, content in files.items()})

    core, full = load_corpus("timit", root=root), load_corpus("timit", root=root, test="full", sa=True)
    assert sizes(core) == (8, 4, 4) and sizes(full) == (12, 6, 6)
    assert_unseen_speakers(full)
    assert [u.id for u in core.test] == ["felc0-si5", "felc0-sx7", "mdab0-si5", "mdab0-sx7"]
    assert core.test[0].words == ("mr.", "live") and core.test[0].audio.name == case("si5.wav")
    assert [v.phones for v in core.lexicon["live"]] == [("L", "IH", "V"), ("L", "AY", "V")]
    assert "has 192 utterances" in core.notes[0]
    assert len(read_any(root).utterances) == 27


def test_the_core_speakers_are_those_of_timits_own_table(corpora):
    table = (corpora / "timit-sample/testset.doc").read_text().split("Table 1: ")[1].split("Total  ")[0]
    rows = [line.replace(",", "").lower().split() for line in table.splitlines() if "," in line]
    assert {g + name for row in rows for g, name in zip("mmf", row[1:4], strict=True)} == CORE_TEST_SPEAKERS
    assert len(CORE_TEST_SPEAKERS) == 24


@pytest.fixture
def librispeech(write):
    files = {"LibriSpeech/SPEAKERS.TXT": ";ID |SEX\n" + "".join(f"{n} | {'FM'[n % 2]} | |a|b\n" for n in range(12))}
    subsets = {"train-clean-100": (range(8), "GO"), "train-other-500": ([8], "NO"), "dev-clean": ([9], "YES")}
    for subset, (speakers, text) in (subsets | {"test-clean": ([10], "STOP")}).items():
        files |= {f"LibriSpeech/{subset}/{s}/5/{s}-5.trans.txt": f"{s}-5-0000 {text}\n" for s in speakers}
    return write(files)


def test_librispeech_takes_test_words_only_when_told(librispeech):
    corpus = load_corpus("librispeech", root=librispeech)
    assert sizes(corpus) == (6, 2, 1) and set(corpus.lexicon) == {"go"} and corpus.test[0].words == ("stop",)
    assert_unseen_speakers(corpus)
    closed = load_corpus("librispeech", root=librispeech, vocabulary="closed")
    assert set(closed.lexicon) == {"go", "stop"} and "closed vocabulary" in closed.notes[-1]


def test_librispeech_subsets(librispeech):
    train = OmegaConf.create(["train-clean-100", "train-other-500"])
    assert sizes(load_corpus("librispeech", root=librispeech, train=train, dev="dev-clean")) == (9, 1, 1)
    with pytest.raises(InputError, match=r"test-clean.* more than once"):
        load_corpus("librispeech", root=librispeech, dev="test-clean")
    with pytest.raises(InputError, match="expected test-other"):
        load_corpus("librispeech", root=librispeech, test="test-other")
    assert len(read_any(librispeech).utterances) == 11
    assert len(read_any(librispeech / "LibriSpeech/train-clean-100").utterances) == 8


@pytest.mark.parametrize(
    ("folder", "name", "count"),
    [
        ("an4", "an4", 1078),
        ("cmu_us_slt_arctic", "arctic", 700),
        ("fsdd", "fsdd", 3000),
        ("LibriSpeech", "librispeech", 296),
        ("timit-sample", "timit", 160),
    ],
)
def test_layouts_are_detected(corpora, folder, name, count):
    found = read_any(corpora / folder)
    assert (found.name, len(found.utterances), found.problems) == (name, count, ())
