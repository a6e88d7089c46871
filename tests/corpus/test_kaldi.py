import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrfeat.corpus.detect import read_any
from asrfeat.corpus.load import load_corpus
from asrfeat.corpus.wav_scp import Source, parse_source
from asrfeat.errors import InputError


@pytest.mark.parametrize(
    ("entry", "source"),
    [
        ("my files/a (1).wav", Source("my files/a (1).wav")),
        ('"my files/a.wav"', Source("my files/a.wav")),
        ("$KALDI_ROOT/tools/sph2pipe_v2.5/sph2pipe -f wav -p -c 2 /d/a.sph |", Source("/d/a.sph", 1)),
        ("sph2pipe -f rif -t 1.5:3 a.sph|", Source("a.sph", None, 1.5, 3)),
        ("sph2pipe -f wav -c1 a.sph | sox -t wav - -r 16000 -t wav - |", Source("a.sph", 0)),
        ("flac -c -d -s 'my files/a#1.flac' |", Source("my files/a#1.flac")),
        ("/usr/bin/flac -cds a.flac |", Source("a.flac")),
        ("sox a.mp3 -r 16k -b 16 -c 1 -e signed-integer -t wav - |", Source("a.mp3")),
        ("sox -V1 -t sph a.sph -t wav - remix 2 rate -h 8000 |", Source("a.sph", 1)),
        ("sox a.wav -t wav - trim 1 2 |", Source("a.wav", None, 1, 3)),
        ("sox a.wav -t wav - trim 1 =2 |", Source("a.wav", None, 1, 2)),
    ],
)
def test_wav_scp_entries(entry, source):
    assert parse_source(entry) == source


@pytest.mark.parametrize(
    ("entry", "named"),
    [
        ("ffmpeg -i a.mp4 -f wav - |", "'ffmpeg'"),
        ("sox a.wav -t wav - speed 0.9 |", "'speed 0.9'"),
        ("sox a.wav -t wav - trim 800s |", "'800s'"),
        ("sox -r 8000 a.wav -t wav - |", "'-r 8000'"),
        ("sox -t raw a.raw -t wav - |", "'-t raw'"),
        ("sox a.wav b.wav -t wav - |", "one input file"),
        ("sox -m a.wav b.wav -t wav - |", "'-m'"),
        ("flac -cds --skip=100 a.flac |", "'--skip=100'"),
        ("flac -cds a.flac | wav-reverberate - - |", "'wav-reverberate'"),
        ("flac -cds a.flac && echo done |", "'&&'"),
        ("flac -cds $DATA/a.flac |", r"'\$DATA/a.flac'"),
        ("flac -cds 'a.flac |", "no closing quotation"),
        ("wavs.ark:1234", "Kaldi archive"),
        ("", "expected 'recording-id path'"),
    ],
)
def test_other_entries_are_refused_by_name(entry, named):
    with pytest.raises(InputError, match=named):
        parse_source(entry)


PIECES = ["-", "|", "a.wav", "-t", "wav", "-c", "2", "0", "1:", "trim", "remix", "=", "'", "''", "sox", "-r", "-d", ";"]


@given(st.sampled_from(["sox", "flac", "sph2pipe", ""]), st.lists(st.sampled_from(PIECES) | st.text(max_size=3)))
def test_any_pipe_is_read_or_refused(program, words):
    try:
        source = parse_source(" ".join([program, *words, "|"]))
    except InputError:
        return
    assert source.path != "-" and source.start >= 0 and (source.channel or 0) >= 0


def test_segments(write):
    root = write(
        {
            "wav.scp": "r1 sph2pipe -f wav -c 2 a.sph |\nr2\tsox b.wav -t wav - trim 10 5 |\nr3 c.wav",
            "segments": "u1 r1 0.5 1.25\nu2 r2 1 -1\nu3 r3 2 -1 1\nu4 r3 0 -1",
            "text": "u1 Go.\nu2\tno\nu3\nu4 <s> go </s>",
            "spk2utt": "ann u1 u2\nbob u3 u4",
            "spk2gender": "ann F\nbob m",
        }
    )
    found = read_any(root)
    assert (found.name, found.problems) == ("kaldi", ())
    assert [(u.id, u.audio.name, u.span, u.channel, u.words, u.speaker, u.gender) for u in found.utterances] == [
        ("u1", "a.sph", (0.5, 1.25), 1, ("go",), "ann", "f"),
        ("u2", "b.wav", (11, 15), None, ("no",), "ann", "f"),
        ("u3", "c.wav", (2, math.inf), 1, (), "bob", "m"),
        ("u4", "c.wav", None, None, ("go",), "bob", "m"),
    ]


def data_folder(name, paths):
    lines = {"wav.scp": paths, "text": ["go"] * len(paths), "utt2spk": [f"s-{name[-4:]}"] * len(paths)}
    return {f"{name}/{file}": "".join(f"u{n} {value}\n" for n, value in enumerate(lines[file])) for file in lines}


def test_paths_and_ids_that_repeat_across_splits(write, tmp_path):
    audio = ["train/a.wav", "wav/é b.wav", "wav/c.wav", "d.wav"]
    files = data_folder("train", ["a.wav", "wav/é b.wav"]) | data_folder("dev", [r"wav\c.wav"])
    root = write(files | data_folder("test", [tmp_path / "d.wav"]) | dict.fromkeys(audio, 8000))
    corpus = load_corpus("kaldi", root=root)
    utterances = corpus.train + corpus.dev + corpus.test
    assert [u.audio for u in utterances] == [root / name for name in audio]
    assert len({u.id for u in utterances}) == 4


def test_a_recipes_own_folder_names(write):
    files = data_folder("data/train_si84", ["wav/a.wav", "b.wav"]) | data_folder("data/eval92", ["c.wav"])
    root = write(files | {"wav/a.wav": 8000})
    with pytest.raises(InputError, match=r"corpus\.train=.*eval92, train_si84"):
        load_corpus("kaldi", root=root)
    corpus = load_corpus("kaldi", root=root, train="train_si84", test="eval92")
    assert root / "wav/a.wav" in {u.audio for u in corpus.train + corpus.dev} and corpus.test[0].audio.name == "c.wav"


def test_a_test_folder_is_never_passed_over(write):
    root = write(data_folder("train", ["a.wav", "b.wav", "c.wav"]) | {"test/text": "u9 go"})
    with pytest.raises(InputError, match=r"test.wav\.scp"):
        load_corpus("kaldi", root=root)
    (root / "test").rename(root / "test_clean")
    write(data_folder("test_clean", ["d.wav"]))
    with pytest.raises(InputError, match=r"corpus\.test=.*test_clean"):
        load_corpus("kaldi", root=root)


def test_every_fault_is_named_with_its_line(write):
    root = write(
        {
            "wav.scp": "r1 a.wav\nr2 touch ran |\nr1 b.wav",
            "segments": "u1 r1 0 1\nu2 r2 0 1\nu3 r1 2 1\nu4 r9 0 1\n\nu5 r1 1 2\nu7 r1 nan 1\nu8 r1 1",
            "text": "".join(f"u{n} go\n" for n in (1, 2, 3, 4, 6, 7, 8)),
            "utt2spk": "".join(f"u{n} ann\n" for n in range(1, 9)),
        }
    )
    found = read_any(root)
    places = sorted(problem.removeprefix(f"{root}/").split(": ")[0] for problem in found.problems)
    assert places == [*(f"segments:{n}" for n in (3, 4, 6, 7, 8)), "text:5", "wav.scp:2", "wav.scp:3"]
    assert [u.id for u in found.utterances] == ["u1", "u4", "u6"]  # the last two with no audio
    with pytest.raises(InputError, match=r"wav\.scp:2: r2: the command 'touch'"):
        load_corpus("kaldi", root=root)


def test_an_id_cannot_be_a_path(write):
    root = write({"wav.scp": "../a/b(1) a.wav", "text": "../a/b(1) go"})
    assert read_any(root).utterances[0].id == ".._a_b_1_"
