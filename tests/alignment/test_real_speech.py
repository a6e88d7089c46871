from pathlib import Path

import pytest
import torch

from asrfeat.corpus.records import Utterance
from asrfeat.errors import InputError
from asrfeat.frontend.resample import resample
from asrfeat.frontend.speech import read_waveform

NEVER_SAID = "purple monkeys juggle seventeen umbrellas beside the frozen volcano "


def times(transcript, less=0.0):
    return [time - less for word in transcript.words for time in (word.start, word.end)]


@pytest.mark.parametrize("left_out", [range(10), range(28, 33), range(52, 60)], ids=["first", "middle", "last"])
def test_sentences_that_the_text_lacks_are_marked_and_the_rest_stay_in_place(english, sentences, joined, left_out):
    (samples, starts), kept = joined, [n for n in range(len(sentences)) if n not in left_out]
    transcript = english.align(samples, " ".join(sentences[n][1] for n in kept), 16000)
    owners = [n for n in kept for _ in sentences[n][1].split()]
    assert all(starts[n] < (w.start + w.end) / 2 < starts[n + 1] for n, w in zip(owners, transcript.words, strict=True))
    ((start, end, _),) = transcript.tiers["notes"]
    assert (start, end) == pytest.approx((starts[left_out.start], starts[left_out.stop]), abs=0.5)


@pytest.mark.parametrize(("count", "repeats"), [(2, 1), (60, 120)])
def test_text_that_was_never_said_is_marked(english, sentences, joined, count, repeats):
    (samples, starts), texts, middle = joined, [text for _, text in sentences[:count]], count // 2
    text = " ".join([*texts[:middle], NEVER_SAID * repeats, *texts[middle:]])
    transcript = english.align(samples[: round(16000 * starts[count])], text, 16000)
    assert transcript.text == " ".join(texts) and not transcript.untranscribed
    ((start, end, label),) = transcript.tiers["notes"]
    assert start < starts[middle] < end and label == f"unsaid: {NEVER_SAID * repeats}".strip()


@pytest.mark.parametrize("sound", ["zeros", "room", "rain", "babble"])
def test_a_long_lead_in_moves_no_word(english, sentences, corpora, sound):
    samples, text = sentences[3]
    if noisy := sound in ("rain", "babble"):
        lead = read_waveform(Utterance("", Path(corpora, f"noise/seen/{sound}.flac"), (), ""), 16000)[:320000]
        lead *= 2 * samples.std() / lead.std()
    else:
        lead = samples[:1600].repeat(200) * (sound == "room")
    plain, late = english.align([samples, torch.cat([lead, samples])], [text, text], 16000)
    assert times(late, 20) == pytest.approx(times(plain), abs=0.04)
    assert bool(late.untranscribed) == noisy and not late.doubtful


def test_wrong_texts_and_wrong_words_have_low_confidence(english, sentences):
    audio, texts = zip(*sentences[:12], strict=True)
    assert not any(transcript.doubtful for transcript in english.align(list(audio), texts, 16000))
    assert all(transcript.doubtful for transcript in english.align(list(audio), texts[::-1], 16000))
    transcript = english.align(audio[3], texts[3].replace(texts[3].split()[2], "soup", 1), 16000)
    assert min(transcript.words, key=lambda word: word.confidence).label == "soup"


def test_telephone_speech_gets_the_same_times(english, sentences):
    samples, text = sentences[1]
    wide, narrow = english.align([(samples, 16000), (resample(samples, 16000, 8000), 8000)], [text, text])
    assert times(narrow)[:-1] == pytest.approx(times(wide)[:-1], abs=0.06) and narrow.confidence > 0.7


def test_a_long_text_with_no_anchors_is_still_followed(english, sentences, joined, monkeypatch):
    monkeypatch.setattr("asrfeat.alignment.anchors._recognised", lambda *_: [])
    samples, starts = joined
    transcript = english.align(samples, " ".join(text for _, text in sentences), 16000)
    owners = [n for n, (_, text) in enumerate(sentences) for _ in text.split()]
    assert all(starts[n] < (w.start + w.end) / 2 < starts[n + 1] for n, w in zip(owners, transcript.words, strict=True))


def test_a_long_wrong_text_is_doubtful_and_mostly_unsaid(english, sentences, joined):
    backwards = " ".join(word for _, text in sentences for word in reversed(text.split()))
    transcript = english.align(joined[0][:320000], backwards, 16000)
    assert transcript.doubtful and transcript.unsaid and len(transcript.words) < len(backwards.split()) / 10


def test_audio_with_no_room_for_its_text_is_refused(english):
    with pytest.raises(InputError, match="too short"):
        english.align(torch.zeros(1600), NEVER_SAID, 16000)


def test_a_name_that_is_said_otherwise_than_the_lexicon_has_it_is_kept(english, sentences):
    (first, before), (second, text), (third, after) = sentences[:3]
    words = text.split()
    words[2:4] = "xochiquetzal"[: len(words[2])], "ouagadougou"[: len(words[3])]
    found = english.align(torch.cat([first, second, third]), " ".join([before, *words, after]), 16000)
    kept = found.words[len(before.split()) :][2:4]
    assert not found.unsaid and [word.label for word in kept] == words[2:4]
    assert min(word.confidence for word in kept) < 0.5


def test_words_under_the_next_speakers_are_kept_where_the_text_shows_the_turn(english, sentences):
    (first, before), (second, after) = sentences[1], sentences[3]
    covered = 16000 * 13 // 10
    audio = torch.cat([first[:-covered], 0.2 * first[-covered:] + second[:covered], second[covered:]])
    assert english.align(audio, f"{before} {after}", 16000).unsaid
    found = english.align(audio, f"Ann: {before}\nBob: {after}", 16000)
    assert not found.unsaid and found.text.split() == f"{before} {after}".split()
