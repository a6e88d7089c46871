"""Users' layouts: their test set is never trained on, no speaker is on both sides, and no file is silently ignored."""

import pytest
import soundfile
from scipy.signal import resample_poly

from asrfeat.corpus.demo import read_demo
from asrfeat.corpus.detect import read_any
from asrfeat.corpus.load import load_corpus
from asrfeat.corpus.splits import fold
from asrfeat.errors import InputError
from asrfeat.formats.textgrid import write_textgrid

PEOPLE = ["ann", "bob", "cy", "di", "eve"]


def table(paths, **columns):
    rows = [[f"{path}.wav", "go", *(cells[row] for cells in columns.values())] for row, path in enumerate(paths)]
    return "\n".join(map(",".join, [["path", "text", *columns], *rows]))


def read(write, kind, paths, **options):
    if kind == "folder":
        files = {f"{path}{suffix}": text for path in paths for suffix, text in ((".wav", b""), (".txt", "go"))}
    elif kind == "table":
        files = {"metadata.csv": table(paths)}
    else:
        files = {"wav.scp": "".join(f"u{n} {path}.wav\n" for n, path in enumerate(paths))}
        files["text"] = "".join(f"u{n} go\n" for n in range(len(paths)))
    return load_corpus(kind, root=write(files), **options)


def stems(split):
    return {utterance.audio.stem for utterance in split}


@pytest.mark.parametrize("kind", ["folder", "table", "kaldi"])
@pytest.mark.parametrize(
    ("train", "dev", "test"),
    [
        ("{}", None, "test/{}"),
        ("{}", None, "Test"),
        ("train_set/{}", "dev_set/{}", "test_set/{}"),
        ("TrainData/{}", "val/{}", "TestData/{}"),
        ("train-clean-100/{}", "dev-clean/{}", "test-other/{}"),
        ("data/train/{}", None, "data/test/{}"),
        ("data/{}", None, "data/eval92/{}"),
        ("{}/train", None, "{}/test"),
    ],
)
def test_a_test_set_that_the_folders_name_is_kept(write, kind, train, dev, test):
    paths = [f"{train.format(who)}/{who}{n}" for who in PEOPLE for n in range(4)]
    paths += [f"{test.format(who)}/t-{who}" for who in ("flo", "gus")] + [f"{(dev or '').format('hal')}/d"] * bool(dev)
    corpus = read(write, kind, paths)
    assert stems(corpus.test) == {"t-flo", "t-gus"} and len(corpus.train + corpus.dev) == len(paths) - 2
    assert not dev or stems(corpus.dev) == {"d"}


@pytest.mark.parametrize("kind", ["folder", "table"])
def test_names_that_only_look_like_splits_are_not(write, kind):
    corpus = read(write, kind, [f"test/{who}/{when}_test/{who}-{when}" for who in PEOPLE for when in ("pre", "post")])
    assert len(corpus.test) == len(corpus.dev) == 2 and len({u.speaker for u in corpus.test}) == 1


def test_plain_names_win_over_longer_ones(write):
    paths = [*(f"train/{who}/{who}" for who in PEOPLE), "test/flo/a", "test_noisy/flo/b"]
    corpus = read(write, "folder", paths)
    assert stems(corpus.test) == {"a"} and stems(corpus.train + corpus.dev) == set(PEOPLE)


def test_a_dev_set_and_a_test_set_alone_are_refused(write):
    root = write({"dev.csv": table(["a", "b", "c"]), "test.csv": table(["d", "e", "f"])})
    with pytest.raises(InputError, match="none is left for training"):
        load_corpus("table", root=root)


@pytest.mark.parametrize(
    ("whole", "test", "root"),
    [
        ("metadata.csv", "test.csv", "."),
        ("metadata.csv", "test.csv", "metadata.csv"),
        ("all.tsv", "test_set.csv", "."),
        ("metadata.csv", "my_test.csv", "."),
    ],
)
def test_a_table_of_everything_gives_way_to_the_test_table(write, whole, test, root):
    paths = [f"{who}/{who}{n}" for who in PEOPLE for n in range(3)]
    files = {whole: table(paths), test: table(paths[::7]), "test_scores.csv": "system,wer\nmono,9"}
    corpus = load_corpus("table", root=write(files) / root)
    assert stems(corpus.test) == {"ann0", "cy1", "eve2"} and len(corpus.train + corpus.dev) == 12


@pytest.mark.parametrize("kind", ["folder", "table"])
@pytest.mark.parametrize(
    ("layout", "rule"),
    [
        ("{who}/day{n}/x", "auto"),
        ("day{n}/{who}/x", "auto"),
        ("{who}/{who}_day{n}/x", "auto"),
        ("{who}/wav/x{n}", "auto"),
        ("{who}_session{n}/x", "auto"),
        ("corpus/audio/{who}/2024-05-0{n}/wav/x", "auto"),
        ("group{n}/{who}/x", "auto"),
        ("{who}/tale{n}/x", 1),
        ("tale{n}/{who}/x", -1),
        ("day{n}/{who}_x", "([a-z]+)_x"),
    ],
)
def test_the_speaker_is_found(write, kind, layout, rule):
    corpus = read(write, kind, [layout.format(who=who, n=n) for who in PEOPLE for n in (1, 2, 3)], speaker=rule)
    speakers = [{utterance.speaker for utterance in split} for split in (corpus.train, corpus.dev, corpus.test)]
    assert sorted(who for split in speakers for who in split) == PEOPLE
    assert all(utterance.speaker in str(utterance.audio) for utterance in corpus.test) and len(corpus.test) == 3


@pytest.mark.parametrize("kind", ["folder", "table"])
@pytest.mark.parametrize("layout", ["{who}/tale{n}/x", "{who}/{n}{who}/x", "day{n}/{who}_x"])
def test_where_the_speaker_is_unclear_no_split_is_made(write, kind, layout):
    paths = [layout.format(who=who, n=n) for who in PEOPLE for n in (1, 2, 3)]
    with pytest.raises(InputError, match=r"corpus\.speaker="):
        read(write, kind, paths)
    corpus = read(write, kind, [*paths, "test/flo/y"])
    with pytest.raises(InputError, match=r"folds=2 .* corpus\.speaker="):
        fold(corpus, 0, 2)


@pytest.mark.parametrize(
    "column", ["talker", "Participant", "subject", "reader", "Subject ID", "participant_id", "who"]
)
def test_the_speakers_column_is_found(write, column):
    root = write({"t.csv": table([f"clips/{n}" for n in range(15)], **{column: PEOPLE * 3})})
    corpus = load_corpus("table", root=root, speaker="who" if column == "who" else "auto")
    assert len(corpus.test) == 3 and not {u.speaker for u in corpus.test} & {u.speaker for u in corpus.train}


@pytest.mark.parametrize("vocabulary", ["auto", "train", "closed"])
def test_a_folds_vocabulary_follows_the_setting(write, vocabulary):
    files = {f"{who}/{who}.wav": b"" for who in PEOPLE} | {f"{who}/{who}.txt": f"go {who}" for who in PEOPLE}
    corpus = load_corpus("folder", root=write(files), lexicon="letters", vocabulary=vocabulary)
    for number in range(5):
        part = fold(corpus, number, 5)
        unknown = set() if vocabulary == "closed" else {part.test[0].speaker}
        assert set(part.lexicon) == {"go", *PEOPLE} - unknown


def test_two_recordings_with_one_name_must_be_the_same(write):
    first, second = (soundfile.read(utterance.audio)[0] for utterance in read_demo().dev[:2])
    root = write({"a.txt": "go"})
    soundfile.write(root / "a.wav", first, 16000)
    soundfile.write(root / "a.mp3", resample_poly(first, 3, 1), 48000)
    assert [utterance.audio.name for utterance in read_any(root).utterances] == ["a.wav"] and not read_any(
        root
    ).problems
    soundfile.write(root / "a.flac", second[: len(first)], 16000)
    corpus = read_any(root)
    assert not corpus.utterances and "a.wav: a.flac is another recording with the same name" in corpus.problems[0]
    assert [utterance.audio.name for utterance in read_any(root / "a.flac").utterances] == ["a.flac"]


def test_two_transcripts_with_one_name_must_agree(write):
    root = write({"a.wav": 16000, "a.lab": "GO HOME", "a.txt": "Go home!"})
    write_textgrid(root / "a.TextGrid", {"vowels": [(0, 1, "ou")]}, 1)
    assert read_any(root).utterances[0].words == ("go", "home") and not read_any(root).problems + read_any(root).doubts
    write_textgrid(root / "a.TextGrid", {"words": [(0, 1, "no")]}, 1)
    assert "a.TextGrid: has other words than a.lab" in read_any(root).doubts[0]
    corpus = read_any(write({"a.txt": "Go away"}))
    assert not corpus.utterances and "a.lab: a.txt has other words" in corpus.problems[0]


@pytest.mark.parametrize("layout", ["{who}_{n}", "wav/{who}-story{n}", "day{n}/{who}_x"])
def test_a_speakers_code_in_the_files_name_is_found(write, layout):
    corpus = read(write, "folder", [layout.format(who=f"f0{who}", n=n) for who in range(5) for n in (1, 2, 3)])
    assert len(corpus.test) == 3 and len({utterance.audio.stem[:3] for utterance in corpus.test}) == 1


def test_a_kaldi_folder_with_no_speakers_is_not_split(write):
    with pytest.raises(InputError, match="utt2spk the speakers are not known"):
        read(write, "kaldi", PEOPLE)
