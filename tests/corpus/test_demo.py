from collections import Counter
from itertools import combinations, pairwise

import numpy as np
import pytest
import soundfile

from asrfeat.corpus.demo import DATA, read_demo
from asrfeat.errors import InputError
from asrfeat.language.arpabet import CONSONANTS, VOWELS
from asrfeat.language.bigram import estimate_bigram
from asrfeat.language.cmudict import lookup
from asrfeat.language.texts import Text


@pytest.fixture(scope="module")
def demo():
    return read_demo()


def test_it_is_small_and_says_that_it_is_synthetic(demo):
    assert demo.synthetic
    assert sum(file.stat().st_size for file in DATA.rglob("*") if file.is_file()) < 8e6


def test_splits_share_no_voice_and_each_has_several_of_both_genders(demo):
    voices = [{(u.speaker, u.gender) for u in split} for split in (demo.train, demo.dev, demo.test)]
    assert not any(a & b for a, b in combinations(voices, 2))
    for split in voices:
        genders = Counter(gender for _, gender in split)
        assert genders["f"] == genders["m"] >= 3


def test_training_covers_every_word_and_every_phone(demo):
    assert set(demo.lexicon.phones) == VOWELS | CONSONANTS
    assert {word for u in demo.train for word in u.words} == set(demo.lexicon)
    assert min(Counter(phone.label for u in demo.train for phone in u.phone_times).values()) >= 10


def test_the_synthesiser_speaks_as_cmudict_does(demo):
    cmudict = lookup(demo.lexicon)
    assert all(set(variants) <= set(cmudict[word]) for word, variants in demo.lexicon.items())


def test_phones_tile_the_audio_and_spell_the_words(demo):
    for u in demo.train + demo.dev + demo.test:
        audio, phones = soundfile.info(u.audio), u.phone_times
        assert (audio.samplerate, audio.channels) == (demo.sample_rate, 1)
        assert (phones[0].start, phones[0].label, phones[-1].label) == (0, "sil", "sil")
        assert 0 <= audio.duration - phones[-1].end < 0.002
        assert all(a.start < a.end == b.start for a, b in pairwise(phones))
        for word in u.word_times:
            said = tuple(phone.label for phone in phones if word.start <= phone.start < word.end)
            assert said in [variant.phones for variant in demo.lexicon[word.label]]


def test_vowels_are_loud_where_the_labels_put_them_and_silence_is_faint(demo):
    for u in demo.train[::8]:
        samples, rate = soundfile.read(u.audio)
        levels = [(p.label, np.std(samples[int(p.start * rate) : int(p.end * rate)])) for p in u.phone_times]
        silences = [level for label, level in levels if label == "sil"]
        assert min(silences) > 0
        assert min(level for label, level in levels if label in VOWELS) > 3 * max(silences)


def test_a_bigram_has_something_to_learn(demo):
    bigram = estimate_bigram([u.words for u in demo.train], demo.lexicon)
    dev = Text.of(u.words for u in demo.dev).for_model(bigram)
    assert bigram.perplexity(dev).perplexity < len(demo.lexicon) / 3


def test_another_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="not the demo corpus"):
        read_demo(tmp_path)
    (tmp_path / "utterances.jsonl").write_text('{"id": "a"}\n')
    with pytest.raises(InputError, match=r"utterances\.jsonl:1"):
        read_demo(tmp_path)
