from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import asrfeat
from asrfeat.alignment.aligner import is_narrow
from asrfeat.alignment.anchors import AGREEING, agreements, confirmed
from asrfeat.alignment.pronouncing import pronouncing
from asrfeat.alignment.timing import _expected_lengths
from asrfeat.api.transcript import Span, Transcript
from asrfeat.cli._grids import AlignedUtterance, _speaker_tiers
from asrfeat.corpus.demo import read_demo
from asrfeat.corpus.records import Interval, Utterance
from asrfeat.frontend.downsample import Downsample
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.resample import resample
from asrfeat.frontend.silences import Shortener, long_silences
from asrfeat.frontend.speech import read_waveform
from asrfeat.frontend.voiced import SpeechNormalise
from asrfeat.language.matching import letter_lexicon
from asrfeat.runs.storage import PACKAGED

STORED = Path(__file__).parents[1] / "fixtures/format1"
FAMILIES = sorted(file.parent for file in STORED.glob("*/said.txt") if file.parent.name != "articulatory")
SAID = read_demo().dev[0]
SAMPLES = read_waveform(SAID, 16000)


def hiss(seconds, level=1e-4):
    return level * torch.randn(int(16000 * seconds), generator=torch.Generator().manual_seed(0))


def test_the_packaged_model_is_small_and_credited():
    assert 0 < sum(file.stat().st_size for file in (PACKAGED / "english").rglob("*") if file.is_file()) <= 8e6
    assert "CC BY 4.0" in (PACKAGED / "english/README.md").read_text()


def test_expected_lengths_are_the_mean_over_every_path(english):
    timing, features = english.system.timing, english.features(SAMPLES, 16000)[30:40]
    model, weights, lengths = timing.model, [], []
    table = timing.scale * model.emission(features).double()
    states = [
        (model.hmms[u].pdfs[i], model.matrix(u)[i + 1, i + 1 : i + 3].log()) for u in ("S", "IY") for i in range(3)
    ]
    for cuts in combinations(range(1, 10), 5):
        spans = zip(states, (0, *cuts), (*cuts, 10), strict=True)
        weights.append(sum(table[a:b, pdf].sum() + (b - a - 1) * stay + go for (pdf, (stay, go)), a, b in spans))
        lengths.append([cuts[2], 10.0 - cuts[2]])
    expected = torch.stack(weights).softmax(0) @ torch.tensor(lengths).double()
    np.testing.assert_allclose(_expected_lengths(timing, Frames.of([features]), [["S", "IY"]])[0], expected, atol=1e-3)


@given(*[st.lists(st.sampled_from(["a a a", "b", "a b a b a b"]), max_size=9).map(" ".join).map(str.split)] * 2)
def test_agreements_are_a_longest_common_subsequence_of_runs(recognised, words):
    a, b = ([own[i : i + AGREEING] for i in range(len(own) - AGREEING + 1)] for own in (recognised, words))
    longest = np.zeros((len(a) + 1, len(b) + 1), int)
    for i, j in np.ndindex(len(a), len(b)):
        longest[i + 1, j + 1] = max(longest[i, j] + (a[i] == b[j]), longest[i, j + 1], longest[i + 1, j])
    pairs = np.array(agreements(recognised, words), int).reshape(-1, 2) - AGREEING // 2
    assert len(pairs) == longest[-1, -1] and all(a[i] == b[j] for i, j in pairs) and (np.diff(pairs, axis=0) > 0).all()


def test_a_lone_anchor_is_not_trusted():
    assert confirmed([(5, 5), (200, 20), (210, 31)]) == [(200, 20), (210, 31)]


def test_long_silences_are_cut_and_their_time_is_put_back():
    long, length = torch.cat([hiss(10), SAMPLES, torch.zeros(80000), SAMPLES]), len(SAMPLES) / 16000
    shortener = Shortener(lambda *_: long)
    left = len(shortener(SAID, 16000)) / 16000
    assert left < 2 * length + 1 and left + shortener.cuts[SAID.id].seconds == pytest.approx(2 * length + 15)
    assert shortener.cuts[SAID.id].restored(Interval(left - 0.5, left, "a"))[:2] == pytest.approx(
        [2 * length + 14.5, 2 * length + 15]
    )


def test_ordinary_pauses_and_quiet_speakers_are_left_alone():
    for samples in (torch.cat([hiss(1.5), SAMPLES]), torch.cat([SAMPLES, *[SAMPLES / 20] * 4]), torch.zeros(99999)):
        assert len(long_silences(samples, 16000)) == 0


def test_silence_has_no_say_in_speech_normalisation():
    speech, pause = torch.rand(50, 2), torch.full((500, 2), -10.0)
    alone, padded = (
        SpeechNormalise(energy=1)(Frames.of([rows])).values for rows in (speech, torch.cat([speech, pause]))
    )
    torch.testing.assert_close(alone, padded[:50])


@pytest.mark.parametrize("lead", [hiss(20), torch.zeros(320000)], ids=["room", "zeros"])
def test_a_released_system_hears_the_same_after_a_long_silence(lead):
    system = asrfeat.load(STORED / "gmm")
    plain, late = system.transcribe([SAMPLES, torch.cat([lead, SAMPLES])], 16000)
    assert late.text == plain.text
    assert [word.end - 20 for word in late.words] == pytest.approx([word.end for word in plain.words], abs=0.05)


@pytest.mark.parametrize("folder", FAMILIES, ids=lambda folder: folder.name)
def test_every_released_family_aligns_a_word_with_no_pronunciation(folder):
    system = asrfeat.load(folder)
    words = system.transcribe(SAID.audio).text.split()
    recognised = system.align(SAID.audio, " ".join([words[0], "xq-", *words[2:]]))
    assert [word.label.lower() for word in recognised.words] == [w.lower() for w in (words[0], "xq-", *words[2:])]
    assert [word.confidence is None for word in recognised.words] == [n == 1 for n in range(len(words))]
    assert [(p.start, p.end) for p in recognised.phones if p.label == "spn"] == [
        (recognised.words[1].start, recognised.words[1].end)
    ]


def test_the_telephone_band_is_told_by_its_content():
    narrow = Downsample()(Frames.of([hiss(1, 0.1)], 16000))
    assert narrow.rate == 8000 and is_narrow(resample(narrow.values[:, 0], 8000, 16000), 16000)
    assert not is_narrow(hiss(1, 0.1), 16000)


def test_a_model_of_letters_spells_new_words(english):
    system = english.system.replace(lexicon=letter_lexicon(["kaa", "tapa", "čaj"]))
    lexicon = pronouncing(system, {"pača", "zebra"}).lexicon
    assert lexicon["pača"][0].phones == tuple("pača") and "zebra" not in lexicon


def test_overlapping_utterances_of_one_speaker_get_further_tiers():
    recognised = Transcript("", (Span("a", 0.0, 2.0),), (), list)
    said = [
        AlignedUtterance(Utterance("", SAID.audio, (), "Ann", span=(start, start + 2)), recognised)
        for start in (1, 0, 2)
    ]
    tiers = _speaker_tiers(said, True)
    assert tiers["Ann - words"] == [(0, 2, "a"), (2, 4, "a")] and tiers["Ann (2) - words"] == [(1, 3, "a")]


def test_utterances_keep_their_own_cuts():
    other = Utterance("other", SAID.audio, (), "")
    shortener = Shortener(lambda u, _: SAMPLES if u == SAID else torch.cat([hiss(9), SAMPLES]))
    assert len(shortener(other, 16000)) < len(shortener(SAID, 16000)) + 16000
    assert shortener.cuts[SAID.id].seconds == 0 and shortener.cuts[other.id].seconds > 8
