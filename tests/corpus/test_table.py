import csv
import io
import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from asrfeat.corpus.detect import read_any
from asrfeat.corpus.load import load_corpus
from asrfeat.errors import InputError

CLEAN = 'path,text,speaker\na.wav,"Go, café",ann\nb.wav,no,bob\n'
ITEMS = [
    {"audio_filepath": "a.wav", "text": "Go, café", "speaker": "ann", "duration": 1.5},
    {"audio": {"path": "b.wav"}, "sentence": "no", "speaker_id": "bob"},
]
FORMS = {
    "clean": CLEAN,
    "BOM and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "Latin-1": CLEAN.encode("latin-1"),
    "title": "Field work, May\n,,\n\n" + CLEAN + ",,\n",
    "semicolons": "sep=;\nFile Name;Transcript;Speaker ID\na.wav;Go, café;ann\nb.wav;no;bob;;\n",
    "bars": "speaker|text|wav\nann|Go, café|a.wav\nbob|no|b.wav",
    "spaces": 'path, text, speaker\na.wav, "Go, café", ann\n b.wav , no , bob',
    "two lines in a cell": 'text,path,speaker\n"Go,\ncafé",a.wav,ann\nno,b.wav,bob\n',
    "stray quotes": 'path\ttext\tspeaker\na.wav\t"Go, café\tann\nb.wav\tno"\tbob\n',
    "two files joined": CLEAN.replace("b.wav", "path,text,speaker\nb.wav"),
    "from a chat": f"```csv\n{CLEAN}```\n",
    "JSON lines": "\n\n".join(map(json.dumps, ITEMS)),
    "JSON array": json.dumps(ITEMS, indent=1),
}


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_people_save_them(write, form):
    root = write({"t.csv": FORMS[form], "a.wav": b"", "b.wav": b""})
    found = read_any(root / "t.csv")
    assert found.problems == ()
    assert [(u.id, u.audio, u.words, u.speaker, u.span) for u in found.utterances] == [
        ("a", root / "a.wav", ("go", "café"), "ann", None),
        ("b", root / "b.wav", ("no",), "bob", None),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "t.csv: the file is empty"),
        ("a.wav,go\n", "t.csv:1: expected columns named such as path and text"),
        ("path,text,text\na.wav,go,no", "t.csv:1: two columns are named 'text'"),
        ("path,text\n\na.wav,go, now", "t.csv:3: 3 cells.*double quotes"),
        ('path,text\na.wav,"go\nb.wav,no"', "t.csv:2: a double quote is never closed"),
        ("path,text\n,go", "t.csv:2: the row names no audio"),
        ("path,text\na.wav,go\na.wav,no", "t.csv:3: utterance a is already given at .*t.csv:2"),
        ("path,text,split\na.wav,go,trian", "t.csv:2: unknown split 'trian'"),
        ("path,text,start,end\na.wav,go,2,1", "t.csv:2: the span 2 to 1 s is empty"),
        ("path,text,start,end\na.wav,go,0,n/a", "t.csv:2: 'n/a' is not a time"),
        ("path,text,duration\na.wav,go,2\nTotal,,2", "t.csv:3: 'Total' is no audio file"),
        ("path,text,start\na.wav,go,0", "t.csv:2: the column 'start' needs another named end"),
        ('{"path": "a.wav", "text": "go"}\n{"path": ', "t.csv:2: not JSON"),
        ('{"path": "a.wav", "text": ["go"]}', "t.csv:1: the text must be a string"),
    ],
)
def test_what_cannot_be_read_is_named(write, content, message):
    with pytest.raises(InputError, match=message):
        load_corpus("table", root=write({"t.csv": content}))


def test_common_voice(write):
    header = "client_id\tpath\tsentence_id\tsentence\tup_votes\tage\tgender\tsegment\n"
    rows = {
        "train": 'c1\t1.mp3\tff\t"Go," he said.\t2\t\tfemale_feminine\t\n',
        "dev": "c2\t2.mp3\tff\tNo.\t2\t\tMale.\t\n",
        "test": "c3\t3.mp3\tff\tStop.\t2\t\tother\t\n",
    }
    files = {f"{name}.tsv": header + row for name, row in (rows | {"validated": "".join(rows.values())}).items()}
    root = write(files | {"clip_durations.tsv": "clip\tduration[ms]\n", "clips/1.mp3": b""})
    corpus = load_corpus("table", root=root)
    assert [(u.audio, u.words, u.speaker, u.gender) for u in corpus.train + corpus.dev + corpus.test] == [
        (root / "clips/1.mp3", ("go", "he", "said"), "c1", "f"),
        (root / "clips/2.mp3", ("no",), "c2", "m"),
        (root / "clips/3.mp3", ("stop",), "c3", None),
    ]
    write({"train.tsv": header})
    assert {name: entry.split for name, entry in read_any(root).entries.items()} == {"1": None, "2": "dev", "3": "test"}
    write({"dev.tsv": header, "test.tsv": header})
    assert {entry.split for entry in read_any(root).entries.values()} == {None}


def test_an_empty_test_table_is_not_replaced(write):
    root = write({"train.csv": "path,text\na.wav,go\nb.wav,go\nc.wav,go", "test.csv": "path,text\n"})
    with pytest.raises(InputError, match=r"test\.csv: no transcribed"):
        load_corpus("table", root=root)


def test_spans_and_shared_names(write):
    root = write({"t.csv": "path;text;offset;duration\nx/a.wav;go;0;1,5\nx/a.wav;no;1,5;1\ny/a;go;;2", "y/a.flac": b""})
    assert [(u.id, u.audio.name, u.speaker, u.span) for u in read_any(root).utterances] == [
        ("x-a", "a.wav", "x", (0, 1.5)),
        ("x-a-00001500", "a.wav", "x", (1.5, 2.5)),
        ("y-a", "a.flac", "y", (0, 2)),
    ]


def test_columns_and_encoding_can_be_named(write):
    content = "Файл,Текст,Кто\n" + "".join(f"{n}.wav,привет,{n}\n" for n in range(3))
    options = {"audio_column": "файл", "text_column": "Текст", "speaker_column": "Кто", "lexicon": "letters"}
    corpus = load_corpus("table", root=write({"t.csv": content.encode("cp1251")}), encoding="cp1251", **options)
    assert corpus.test[0].words == ("привет",) and corpus.test[0].speaker == corpus.test[0].id


shares_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@shares_folder
@given(st.lists(st.text('ab é,;|\t"\n'), min_size=1, max_size=4), st.sampled_from(",;\t|"))
def test_what_a_spreadsheet_writes_comes_back(write, texts, separator):
    out = io.StringIO()
    csv.writer(out, delimiter=separator).writerows([["path", "text"], *([f"{n}.wav", t] for n, t in enumerate(texts))])
    found = read_any(write({"t.csv": out.getvalue()}) / "t.csv")
    assert [entry.text for entry in found.entries.values()] == [text.strip() for text in texts]


@shares_folder
@given(st.sampled_from(list(FORMS.values())), st.integers(0, 90), st.binary(max_size=3), st.integers(0, 5))
def test_a_damaged_table_is_read_or_named(write, form, at, inserted, removed):
    content = form if isinstance(form, bytes) else form.encode()
    found = read_any(write({"t.csv": content[:at] + inserted + content[at + removed :]}) / "t.csv")
    assert all("t.csv" in problem for problem in found.problems) and (found.utterances or found.problems)
