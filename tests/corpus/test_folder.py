import pytest

from asrfeat.corpus.detect import read_any
from asrfeat.corpus.load import load_corpus
from asrfeat.errors import InputError
from asrfeat.formats.textgrid import write_textgrid
from asrfeat.language.lexicon import Lexicon


def facts(found):
    return [(u.id, u.speaker, u.words) for u in found.utterances]


def test_speakers_ids_and_transcripts(write):
    sounds = ["ann/1.wav", "bob/1.flac", "bob/1.mp3", "bob/Take Two.WAV", "zoe\u0308/x.wav", "bob/._1.wav"]
    texts = {
        "ann/1.lab": "Go,\r\nnow!".encode("utf-16"),
        "bob/1.txt": "0 16000 She had.",
        "bob/take two.TXT": "20 30 go",
        "zoe\u0308/x.lab": "0 10 sil\n10 20 no\n20 30 go",
        "README.txt": "About",
    }
    found = read_any(write(dict.fromkeys(sounds, b"") | texts))
    assert (found.name, found.problems) == ("folder", ())
    assert facts(found) == [
        ("ann-1", "ann", ("go", "now")),
        ("bob-1", "bob", ("she", "had")),
        ("Take_Two", "bob", ("20", "30", "go")),
        ("x", "zoë", ("no", "go")),
    ]
    assert found.utterances[1].audio.name == "1.flac"


def test_unpaired_files(write):
    files = {"s/a.wav": b"", "s/a.txt": "go", "s/lost.txt": "no", "s/b.wav": b"", "s/c.wav": b"", "s/c.txt": b"\0\1"}
    root = write(files)
    found = read_any(root)
    assert [u.audio.name for u in found.utterances] == ["a.wav", "lost.wav"]
    assert [problem.split(":")[0] for problem in found.problems] == [str(root / "s/c.txt"), str(root / "s/b.wav")]


@pytest.mark.parametrize("given", ["a.wav", "a.txt"])
def test_a_single_recording_in_a_lexicons_spelling(write, given):
    root = write({"a.wav": b"", "a.txt": "Go, Zed.", "b.wav": b"", "b.txt": "no"})
    found = read_any(root / given, Lexicon.of({"GO": ["G OW"]}))
    assert facts(found) == [("a", root.name, ("GO", "ZED"))] and list(found.lexicon) == ["GO"]


def test_a_tier_is_a_speaker_and_an_interval_an_utterance(write):
    root = write({"talk.wav": b"", "ann/solo.wav": b""})
    tiers = {"Ann": [(0, 1, "go"), (2, 3, "no")], "Bob": [(1, 2, "stop")], "notes": [(0, 3, "door slams")]}
    write_textgrid(root / "talk.TextGrid", tiers, 3)
    write_textgrid(root / "ann/solo.TextGrid", {"Mary": [(0.5, 1, "yes")]}, 1)
    assert [(u.id, u.speaker, u.words, u.span) for u in read_any(root).utterances] == [
        ("talk-1-0001", "Ann", ("go",), (0, 1)),
        ("talk-1-0002", "Ann", ("no",), (2, 3)),
        ("talk-2-0001", "Bob", ("stop",), (1, 2)),
        ("solo", "ann", ("yes",), (0.5, 1)),
    ]


def test_an_aligned_textgrid_gives_times(write):
    root = write({f"s{n}/{n}.wav": b"" for n in range(3)})
    tiers = {
        "words": [(0, 0.1, "sil"), (0.1, 0.5, "go")],
        "phones": [(0, 0.1, "sp"), (0.1, 0.2, "G"), (0.2, 0.5, "OW1")],
    }
    for n in range(3):
        write_textgrid(root / f"s{n}/{n}.TextGrid", tiers, 1)
    corpus = load_corpus("folder", root=root)
    utterance = corpus.train[0]
    assert (utterance.words, utterance.span, utterance.word_times) == (("go",), None, ((0.1, 0.5, "go"),))
    assert [corpus.phone_map.get(phone.label, phone.label) for phone in utterance.phone_times] == ["sil", "G", "OW"]


def test_a_link_to_its_own_folder_is_read_once(write):
    root = write({"s/a.wav": b"", "s/a.txt": "go"})
    (root / "s/again").symlink_to(root)
    assert facts(read_any(root)) == [("a", "s", ("go",))]


def test_a_test_folder_with_no_transcripts_is_not_replaced(write):
    files = {f"train/s{n}/{n}{suffix}": "go" for n in range(4) for suffix in (".wav", ".txt")}
    with pytest.raises(InputError, match="test: no transcribed"):
        load_corpus("folder", root=write(files | {"test/t/9.wav": b""}))


def test_nothing_to_read(tmp_path):
    with pytest.raises(InputError, match="no corpus here"):
        read_any(tmp_path)
