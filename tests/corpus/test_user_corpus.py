"""What the three layouts for users' own recordings share."""

import csv

import pytest

from asrfeat.corpus.load import load_corpus
from asrfeat.errors import InputError


def as_kaldi(root, splits):
    for split, utterances in splits.items():
        (root / split).mkdir()
        for name, lines in {
            "wav.scp": [f"{u.id} flac -c -d -s '{u.audio}' |" for u in utterances],
            "text": [f"{u.id}\t{' '.join(u.words)}" for u in utterances],
            "utt2spk": [f"{u.id} {u.speaker}" for u in utterances],
            "spk2gender": {f"{u.speaker} {u.gender}" for u in utterances},
        }.items():
            (root / split / name).write_text("\n".join(lines))


def as_folder(root, splits):
    for split, utterances in splits.items():
        for u in utterances:
            (root / split / u.speaker).mkdir(parents=True, exist_ok=True)
            (root / split / u.speaker / u.audio.name).symlink_to(u.audio)
            (root / split / u.speaker / f"{u.id}.txt").write_text(" ".join(u.words).lower())
    (root / "spk2gender").write_text("\n".join({f"{u.speaker} {u.gender}" for part in splits.values() for u in part}))


def as_table(root, splits):
    with (root / "all.csv").open("w", newline="") as file:
        rows = [[u.audio, ", ".join(u.words).title() + ".", u.speaker, u.gender, s] for s in splits for u in splits[s]]
        csv.writer(file).writerows([["path", "sentence", "speaker", "sex", "split"], *rows])


@pytest.mark.parametrize(("layout", "lay_out"), [("kaldi", as_kaldi), ("folder", as_folder), ("table", as_table)])
def test_an4_is_the_same_in_every_layout(corpora, tmp_path, layout, lay_out):
    def facts(utterances):
        return sorted((u.id, u.words, u.speaker, u.gender, u.audio.resolve(), u.span, u.channel) for u in utterances)

    an4 = load_corpus("an4", root=corpora / "an4")
    lay_out(tmp_path, {"train": an4.train + an4.dev, "test": an4.test})
    corpus = load_corpus(layout, root=str(tmp_path), lexicon=str(corpora / "an4/etc/an4.dic"))
    for split in ("train", "dev", "test"):
        assert facts(getattr(corpus, split)) == facts(getattr(an4, split))
    assert list(corpus.lexicon.items()) == list(an4.lexicon.items())
    assert (corpus.sample_rate, corpus.notes) == (16000, ())


@pytest.fixture
def table(write):
    rows = "a.wav,Go!,ann,train\nb.wav,no,bob,train\nc.wav,go,cy,dev\nd.wav,Stop,di,test\n"
    return write({"t.csv": "path,text,speaker,split\n" + rows, "my.dict": "GO G OW1\nNO N OW1\nNOTE N OW1 T\n"})


@pytest.mark.parametrize(
    ("options", "words", "reference"),
    [
        ({}, {"go", "no"}, "stop"),
        ({"vocabulary": "closed"}, {"go", "no", "stop"}, "stop"),
        ({"lexicon": "letters"}, {"go", "no"}, "stop"),
        ({"lexicon": "my.dict"}, {"GO", "NO", "NOTE"}, "STOP"),
        ({"lexicon": "my.dict", "vocabulary": "train"}, {"GO", "NO"}, "STOP"),
    ],
)
def test_test_words_are_known_only_when_the_user_says_so(table, options, words, reference):
    corpus = load_corpus("table", root=table, **options)
    assert set(corpus.lexicon) == words and corpus.test[0].words == (reference,)
    assert any("closed vocabulary" in note for note in corpus.notes) == (options.get("vocabulary") == "closed")


def test_units(table):
    assert load_corpus("table", root=table, lexicon="letters").lexicon.phones == ("g", "n", "o")
    assert "OW" in load_corpus("table", root=table, lexicon="my.dict").lexicon.phones
    assert "OW1" in load_corpus("table", root=table, lexicon="my.dict", keep_stress=True).lexicon.phones
    with pytest.raises(InputError, match=r"leters: no such file.*cmudict, letters"):
        load_corpus("table", root=table, lexicon="leters")


def test_a_whole_dictionary_is_cut_to_the_training_words(table, monkeypatch):
    monkeypatch.setattr("asrfeat.corpus.vocabulary.TASK_LEXICON_WORDS", 2)
    corpus = load_corpus("table", root=table, lexicon="my.dict")
    assert set(corpus.lexicon) == {"GO", "NO"} and "vocabulary=lexicon" in corpus.notes[0]
    assert len(load_corpus("table", root=table, lexicon="my.dict", vocabulary="lexicon").lexicon) == 3


def test_with_no_split_speakers_are_held_out_by_the_seed(write):
    root = write({"t.csv": "path,text,speaker\n" + "".join(f"{n}.wav,go,s{n % 20}\n" for n in range(60))})
    corpus = load_corpus("table", root=root)
    speakers = [{u.speaker for u in part} for part in (corpus.train, corpus.dev, corpus.test)]
    assert [len(part) for part in speakers] == [16, 2, 2] and len(set.union(*speakers)) == 20
    assert load_corpus("table", root=root) == corpus
    assert load_corpus("table", root=root, split_seed=1).test != corpus.test


def test_one_speaker_is_split_by_utterance(write):
    corpus = load_corpus("table", root=write({"t.csv": "path,text\n" + "".join(f"{n}.wav,go\n" for n in range(30))}))
    assert (len(corpus.train), len(corpus.dev), len(corpus.test)) == (24, 3, 3) and "only speaker" in corpus.notes[0]
    with pytest.raises(InputError, match="need an utterance each"):
        load_corpus("table", root=write({"t.csv": "path,text\na.wav,go\nb.wav,no\n"}))


def test_bad_utterances_stay_for_the_pipeline_to_count(write):
    rows = "a.wav,go,train\nb.wav,,train\nc.wav,ñu,train\nmissing.wav,go,dev\nd.wav,,test\n"
    files = {"t.csv": "path,text,split\n" + rows, "a.wav": 8000, "b.wav": b"", "l.txt": "go ɡ əʊ\n"}
    corpus = load_corpus("table", root=write(files) / "t.csv", lexicon="l.txt")
    assert [u.words for u in corpus.train] == [("go",), (), ("ñu",)] and len(corpus.dev + corpus.test) == 2
    assert corpus.sample_rate == 8000 and corpus.notes == ("no pronunciation for 1 words: ñu",)


@pytest.mark.parametrize(
    ("rate", "option", "expected"), [(8000, None, 8000), (48000, None, 16000), (48000, 8000, 8000)]
)
def test_sample_rate(table, write, rate, option, expected):
    write({"a.wav": rate})
    assert load_corpus("table", root=table, sample_rate=option).sample_rate == expected


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, {"3": "TH R IY", "for[get]-": "F ER G", "st-": "S T", "<cutoff>": "spn", "xiv": "F AO R T IY N"}),
        ({"lexicon": "letters", "language": "de"}, {"3": "d r e i", "st-": "s t", "xiv": "v i e r z e h n"}),
        ({"lexicon": "letters", "language": "sw", "vocabulary": "train"}, {"3": "t a t u", "5%": "spn"}),
    ],
)
def test_no_utterance_is_lost_for_a_numeral_or_a_broken_word(write, options, said):
    rows = "a.wav,st- stop 3 5%,ann,train\nb.wav,for[get]- <cutoff> XIV,bob,train\nc.wav,go,cy,dev\nd.wav,7,di,test\n"
    corpus = load_corpus("table", root=write({"t.csv": "path,text,speaker,split\n" + rows}), **options)
    assert all(word in corpus.lexicon for utterance in corpus.train for word in utterance.words)
    assert all(tuple(phones.split()) in [v.phones for v in corpus.lexicon[word]] for word, phones in said.items())
    assert "7" not in corpus.lexicon


def test_the_lexicons_word_for_silence_is_left_out_of_the_transcripts(write):
    rows = "a.wav,PAUSE go PAUSE,ann,train\nc.wav,go,cy,dev\nd.wav,pause go,di,test\n"
    root = write({"t.csv": "path,text,speaker,split\n" + rows, "my.dict": "PAUSE sil\ngo G OW\n"})
    corpus = load_corpus("table", root=root, lexicon="my.dict")
    assert [utterance.words for utterance in corpus.train + corpus.test] == [("go",), ("go",)]
    assert corpus.lexicon.replace().silences == ("PAUSE",)
