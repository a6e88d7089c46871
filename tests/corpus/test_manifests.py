"""The corpora that other toolkits write."""

import gzip
import json
import sys

import pytest
import soundfile

from asrfeat.corpus.detect import read_any
from asrfeat.corpus.load import load_corpus
from asrfeat.errors import InputError
from asrfeat.formats.audio import read_audio

SPANS = [(0.125, 0.5), (0.5, 1.0)]


def spans(path):
    found = read_any(path)
    assert found.problems == ()
    return [utterance.span for utterance in found.utterances]


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("onset,offset", "0.125,0.5", "0.5,1"),
        ("offset,dur", "0.125,0.375", "0.5,0.5"),
        ("start_seg,end_seg", "0.125,0.5", "0.5,1"),
        ("startTime,endTime,front_end", "0:00.125,0:00.5,x", "00:00:00.500,00:00:01,y"),
        ("Begin Time - ss.msec,End Time - ss.msec", "0.125,0.5", "0.5,1"),
        ("begin_ms,duration_s", "125,0.375", "500,0.5"),
        ("start_sample,end_sample", "1000,4000", "4000,8000"),
        ("duration,start,stop", "0.375,1000,4000", "0.5,4000,8000"),
        ("start,duration", "1000,0.375", "4000,0.5"),
        ("from,to", "125,500", "500,1000"),
    ],
)
def test_times_under_any_name_and_in_any_unit(write, header, first, second):
    table = f"wav,words,{header}\n$data_root/a.wav,go,{first}\na.wav,no,{second}\n"
    assert spans(write({"a.wav": 8000, "t.csv": table})) == SPANS


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("id,wav,words,t0,t1\n1,a.wav,go,0,0.5\n2,a.wav,no,0.5,1", "columns 't0', 't1' give them"),
        ("wav,words,start,end\na.wav,go,0,5000000\na.wav,no,5000000,10000000", "'start' and 'end' do not fit"),
        ("wav,words,start,end\na.wav,go,0,50\na.wav,no,50,100", "'start' and 'end' do not fit"),
        ("wav,words,onset,stop\na.wav,go,0,soon", "'soon' is not a time in seconds, in the column 'stop'"),
        ("wav,words,begin\na.wav,go,0.5", "the column 'begin' needs another"),
    ],
)
def test_unclear_times_are_refused_by_their_columns(write, table, cause):
    found = read_any(write({"a.wav": 8000, "t.csv": table}))
    assert not found.utterances and cause in found.problems[0]


@pytest.mark.parametrize("indent", [None, 2])
def test_json_that_is_keyed_by_utterance(write, indent):
    items = {
        f"u{start}": {"wav": {"file": "{data_root}/a.wav", "start": start, "stop": stop}, "wrd": "go"}
        for start, stop in ((1000, 4000), (4000, 8000))
    }
    root = write({"a.wav": 8000, "train.json": json.dumps(items, indent=indent)})
    assert spans(root) == SPANS and read_any(root).utterances[0].id == "u1000"


@pytest.mark.parametrize("name", ["table-times/samples", "table-times/onset", "keyed-json/nested"])
def test_the_reported_tables_give_the_right_spans(shared, name):
    lines = (shared / "reported" / name / "right.spans").read_text().splitlines()
    right = [pytest.approx(tuple(map(float, line.split()[:2])), abs=1e-3) for line in lines]
    assert spans(shared / "reported" / name) == right


def lines(*items):
    return gzip.compress("\n".join(map(json.dumps, items)).encode())


RECORDING = {"id": "r", "sources": [{"type": "file", "channels": [0, 1], "source": "audio/a.wav"}], "duration": 9}
SUPERVISION = {
    "id": "s",
    "recording_id": "r",
    "duration": 0.5,
    "channel": 1,
    "text": "Go!",
    "speaker": 7,
    "gender": "F",
}


@pytest.mark.parametrize(
    "files",
    [
        {
            "manifests/x_recordings_test.jsonl.gz": lines(RECORDING),
            "manifests/x_supervisions_test.jsonl.gz": lines(SUPERVISION | {"start": 2.25}),
        },
        {
            "cuts_test.jsonl.gz": lines(
                {"start": 2, "recording": RECORDING, "supervisions": [SUPERVISION | {"start": 0.25}]}
            )
        },
    ],
    ids=["supervisions", "cuts"],
)
def test_lhotse(write, files):
    root = write(files | {"audio/a.wav": b""})
    for path in (root, *(root / name for name in files)):
        found = read_any(path)
        ((u,), (entry,)) = found.utterances, found.entries.values()
        assert (found.name, entry.split, u.words, u.speaker, u.gender) == ("lhotse", "test", ("go",), "7", "f")
        assert (u.audio, u.span, u.channel) == (root / "audio/a.wav", (2.25, 2.75), 1)


def test_what_lhotse_would_have_to_compute_is_named(write):
    def cut(**changes):
        return {"start": 0, "recording": RECORDING | changes, "supervisions": [SUPERVISION | {"start": 0}]}

    command = [{"type": "command", "channels": [1], "source": "curl x"}]
    cuts = lines(cut(transforms=[{"name": "Speed"}]), cut(sources=command), {"tracks": []}, cut(sources=3))
    found = read_any(write({"cuts.jsonl.gz": cuts}))
    causes = "mixed or padded", "recording.sources", "the command 'curl'", "perturbed copies"
    assert not found.utterances
    for cause, problem in zip(causes, found.problems, strict=True):
        assert cause in problem


def test_parquet_with_audio_in_it(write, monkeypatch):
    pyarrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    root = write({"data/README": "", "a.wav": 8000})
    sound, (samples, _) = (root / "a.wav").read_bytes(), soundfile.read(root / "a.wav", dtype="float32")
    for split, paths in (("train", ["x/a.flac", "y/a.flac", None]), ("test", ["b.flac"])):
        rows = [{"file": "/gone.flac", "audio": {"bytes": sound, "path": path}, "text": "Go."} for path in paths]
        parquet.write_table(pyarrow.Table.from_pylist(rows), root / f"data/{split}-00000-of-00001.parquet")
    corpus = load_corpus("table", root=root)
    assert [len(part) for part in (corpus.train, corpus.dev, corpus.test)] == [2, 1, 1]
    assert corpus.test[0].id == "b" and (read_audio(corpus.test[0].audio).samples == samples).all()
    assert len(read_any(root).utterances) == 4
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"pip install '\.\[parquet\]'"):
        load_corpus("table", root=root)


def test_a_sphinxtrain_database_of_any_name(write):
    root = write(
        {
            "etc/my_db.dic": "go G OW\nno N OW\nno(2) N AO\n",
            "etc/my_db.filler": "<s> SIL\n</s> SIL\nPAUSE SIL\n++UH++ +UH+\n",
            "etc/my_db_train.fileids": "ann/1\nbob/1\ncy/2\n",
            "etc/my_db_train.transcription": "<s> go ++UH++ </s> (1)\n<s> PAUSE no(2) </s> (bob/1)\n<s> no </s> (2)\n",
            "etc/my_db_test.fileids": "di/3\n",
            "etc/my_db_test.transcription": "go (3)\n",
            **dict.fromkeys(("wav/ann/1.wav", "wav/bob/1.flac", "wav/cy/2.wav", "wav/di/3.wav"), b""),
        }
    )
    found = read_any(root)
    assert (found.name, found.problems) == ("sphinx", ())
    assert [(u.speaker, u.audio.name, u.words) for u in found.utterances[:2]] == [
        ("ann", "1.wav", ("go", "++UH++")),
        ("bob", "1.flac", ("no",)),
    ]
    corpus = load_corpus("sphinx", root=root)
    assert [u.speaker for u in corpus.test] == ["di"] and len(corpus.lexicon["no"]) == 2
