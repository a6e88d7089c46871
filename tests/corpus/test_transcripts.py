import re

import pytest

from asrfeat.corpus.detect import read_any
from asrfeat.formats.textgrid import write_textgrid

SAID = [("Ann", (0.5, 1.5), "we go"), ("Ann", (3.0, 4.0), "café"), ("Bob", (1.25, 2.0), "it is 42")]


def eaf(*tiers):
    """Each tier is its name, its other attributes, and its annotations as (id, start, end or a reference, text)."""
    slots = "".join(f'<TIME_SLOT TIME_SLOT_ID="ts{time}" TIME_VALUE="{time}"/>' for time in range(0, 5000, 250))

    def note(name, *where, text):
        kind = "ALIGNABLE" if len(where) == 2 else "REF"
        link = 'TIME_SLOT_REF1="ts{}" TIME_SLOT_REF2="ts{}"' if len(where) == 2 else 'ANNOTATION_REF="{}"'
        value = f"<ANNOTATION_VALUE>{text}</ANNOTATION_VALUE>"
        inner = f'<{kind}_ANNOTATION ANNOTATION_ID="{name}" {link.format(*where)}>{value}</{kind}_ANNOTATION>'
        return f"<ANNOTATION>{inner}</ANNOTATION>\n"

    body = "".join(
        f'<TIER TIER_ID="{name}" LINGUISTIC_TYPE_REF="t" {more}>'
        + "".join(note(*fields[:-1], text=fields[-1]) for fields in notes)
        + "</TIER>"
        for name, more, notes in tiers
    )
    head = '<?xml version="1.0" encoding="UTF-8"?>\n<ANNOTATION_DOCUMENT VERSION="3.0"><HEADER/>'
    return f"{head}<TIME_ORDER>{slots}</TIME_ORDER>{body}</ANNOTATION_DOCUMENT>"


ANN = [("a2", 3000, 4000, "café"), ("a1", 500, 1500, "We go."), ("a9", 4000, 4500, "[laughs]")]
BOB = [("a3", 1250, 2000, "it is 42")]
FILES = {
    "tiers.eaf": eaf(
        ("Ann", "", ANN),
        ("English", 'PARENT_REF="Ann"', [("a4", "a1", "a translation")]),
        ("Bob translation", "", [("a5", 0, 250, "another")]),
        ("B", 'PARTICIPANT="Bob"', BOB),
    ),
    "toolbox.eaf": eaf(
        ("ref@Ann", "", [("a1", 500, 1500, "story.001"), ("a2", 3000, 4000, "story.002")]),
        ("tx@Ann", 'PARENT_REF="ref@Ann"', [("a3", "a1", "we"), ("a4", "a1", "go"), ("a5", "a2", "café")]),
        ("ft@Ann", 'PARENT_REF="ref@Ann"', [("a6", "a1", "a translation")]),
        ("wd@Ann", 'PARENT_REF="tx@Ann"', [("a7", "a3", "we")]),
        ("unit", 'PARTICIPANT="Bob"', [("a8", 1250, 2000, "b1")]),
        ("Welsh", 'PARTICIPANT="Bob" PARENT_REF="unit"', [("a9", "a8", "it is 42")]),
    ),
    "talk.cha": "@UTF8\n@Begin\n@Participants:\tAnn Target_Child, Bob Father\n"
    "@ID:\teng|x|Ann||female|||Target_Child|||\n"
    "*Ann:\t&=laughs we \x15500_900\x15\n\tgo(ing) [: went] . \x15900_1500\x15\n%mor:\tpro|we v|go\n"
    "*Bob:\t+< it is 42 +... \x151250_2000\x15\n*Bob:\t0 [=! nods] .\n*Bob:\twww . \x152000_3000\x15\n"
    "*Ann:\tcafé@s:fra ? \x153000_4000\x15\n@End\n",
    "talk.srt": "1\n00:00:00,500 --> 00:00:01,500\nAnn: <i>We\ngo.</i>\n\n"
    "2\n00:00:01,250 --> 00:00:02,000\nBob: it is\n42\n\n"
    "3\n00:00:02,000 --> 00:00:03,000\n♪ [music] ♪\n\n4\n00:00:03,000 --> 00:00:04,000\nAnn: caf&eacute;\n",
    "talk.en.vtt": "WEBVTT\n\nNOTE a remark\n\nfirst\n00:00.500 --> 00:01.500 line:0\n<v Ann>We go\n\n"
    "NOTE more\n\nlast\n"
    "00:03.000 --> 00:04.000\ncafé\n\n00:01.250 --> 00:02.000\n<v.loud Bob>it is\n42",
    "fave.txt": "ID\tName\tStart\tEnd\tText\nA\tAnn\t0.5\t1.5\tWe {LG} go\nB\tBob\t1,25\t2\tit is 42\n"
    "A\tAnn\t2\t2.5\t{NS}\nA\tAnn\t00:00:03.000\t4\tcafé\nB\tBob\t4\t5\t\n",
    "excel.txt": 'A,Ann,0.5,1.5,"We, go"\nB,Bob,1.25,2,0.75,it is 42\nA,Ann,3,4,café,,\n',
}


def said(path, **options):
    found = read_any(path, **options)
    assert found.problems == ()
    return sorted((u.speaker, u.span, " ".join(u.words)) for u in found.utterances)


@pytest.mark.parametrize("name", FILES)
def test_a_transcript_gives_its_speakers_and_times(write, name):
    root = write({name: FILES[name], name.partition(".")[0] + ".wav": b""})
    assert said(root) == said(root / name) == SAID


def test_dependent_tiers_of_a_textgrid_are_no_speakers(write):
    root = write({"a.wav": b""})
    tiers = {
        "Ann": [(0.5, 1.5, "we go"), (3, 4, "café")],
        "xds@Ann": [(0.5, 1.5, "A")],
        "tx@Bob": [(1.25, 2, "it is 42")],
        "vcm@Bob": [(1.25, 2, "C")],
        "Ann - Translation": [(0.5, 1.5, "nous allons")],
    }
    write_textgrid(root / "a.TextGrid", tiers, 5)
    assert said(root) == SAID
    assert said(root, text_tiers=["XDS", "vcm@*"]) == [("Ann", (0.5, 1.5), "a"), ("Bob", (1.25, 2), "c")]
    assert "has no tier nope; its tiers are: 'Ann', 'xds@Ann'" in read_any(root, text_tiers=["nope"]).problems[0]


def test_the_reported_codes_are_left_out(shared):
    assert [speaker for speaker, *_ in said(shared / "reported/elan-tiers/codes")] == ["FA1"] * 3


def test_chat_with_few_or_no_times_loses_no_words(write):
    root = write({"a.wav": b"", "a.cha": "@Begin\n*CHI:\twe go .\n*MOT:\tit is .\n@End\n"})
    (utterance,) = read_any(root).utterances
    assert utterance.span is None and [token.speaker.text for token in utterance.text()] == ["CHI"] * 2 + ["MOT"] * 2
    write(
        {
            "a.cha": "*CHI:\twe . \x150_500\x15\n*MOT:\tgo .\n*MOT:\tit . \x15900_1200\x15\n"
            "*MOT:\tis .\n*CHI:\tso . \x151200_1500\x15\n"
        }
    )
    assert said(root, text_tiers=["MOT"]) == [("MOT", (0.5, 0.9), "go"), ("MOT", (0.9, 1.2), "it is")]


def test_automatic_captions_say_each_line_once(write):
    cues = "00:00.000 --> 00:01.000\nwe<00:00.500><c> go</c>\n\n00:01.000 --> 00:01.010\nwe go\n\n"
    root = write({"s/a.wav": b"", "s/a.vtt": f"WEBVTT\n\n{cues}00:01.010 --> 00:02.000\nwe go\nit<c> is</c>\n"})
    assert said(root) == [("s", (0, 1), "we go"), ("s", (1.01, 2), "it is")]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.eaf", eaf(("x@A", "", BOB), ("y@A", "", ANN)), "which of the tiers 'x@A', 'y@A' is speech.*--text-tier"),
        ("a.eaf", eaf(("notes", "", BOB)), "none of the tiers 'notes'"),
        ("a.eaf", FILES["tiers.eaf"][:-300], "ELAN"),
        ("a.cha", "just words", "no line of speech"),
        ("a.srt", "just words", "no subtitles"),
        ("a.srt", FILES["talk.srt"].replace("00:00:01,250", "1.25"), "a.srt:7: expected times"),
        ("a.txt", FILES["fave.txt"].replace("1,25", "?"), "a.txt:3: expected a code, a name"),
        ("a.txt", "we go\t1.5\t0.5\tAnn\tA\n" * 2, "a.txt: expected a code, a name"),
        ("a.txt", "A\tAnn\t0\t1\twe go\tchecked", "a.txt:1: .* no other column"),
    ],
    ids=lambda value: value[:12],
)
def test_what_cannot_be_read_is_named(write, name, content, cause):
    (problem,) = read_any(write({"a.wav": b"", name: content})).problems
    assert re.search(cause, problem)
