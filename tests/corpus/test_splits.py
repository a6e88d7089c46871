from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrfeat.corpus.records import Corpus, Utterance
from asrfeat.corpus.splits import by_speaker, by_utterance, carve_dev, fold
from asrfeat.errors import InputError


def said(genders, each=2):
    return [
        Utterance(f"{s}-{i}", Path(), (), f"s{s}", {"f": "f", "m": "m"}.get(gender))
        for s, gender in enumerate(genders)
        for i in range(each)
    ]


def speakers(utterances):
    return {u.speaker for u in utterances}


@given(st.text("fm?", min_size=2, max_size=60), st.integers(0, 9), st.randoms())
def test_speakers_are_parted_whatever_their_order(genders, seed, random):
    utterances = said(genders)
    kept, held = by_speaker(utterances, seed)
    assert kept and held and not speakers(kept) & speakers(held)
    assert set(kept + held) == set(utterances)
    random.shuffle(utterances)
    assert set(by_speaker(utterances, seed)[1]) == set(held)


def test_a_tenth_of_each_gender_is_held_out_as_the_seed_says():
    utterances = said("f" * 10 + "m" * 40, each=1)
    assert [u.gender for u in by_speaker(utterances)[1]] == list("fmmmm")
    assert by_speaker(utterances, 0) != by_speaker(utterances, 1)


def test_the_main_speaker_stays_in_training():
    utterances = said("f", each=20) + said("fm")[2:]
    assert all(speakers(by_speaker(utterances, seed)[1]) == {"s1"} for seed in range(8))


def test_dev_is_like_test():
    train = said("ffffmmmm", each=10)
    kept, dev = carve_dev(train, test=train[:5])
    assert len(dev) == 8 and speakers(dev) == speakers(kept)
    kept, dev = carve_dev(train, test=said("f" * 9)[-2:])
    assert len(speakers(dev)) == 2 and not speakers(dev) & speakers(kept)


def test_two_utterances_can_be_parted():
    assert [len(part) for part in by_utterance(said("f"))] == [1, 1]


@pytest.mark.parametrize("unseen", [True, False])
def test_folds_test_every_utterance_once_and_keep_speakers_or_texts_apart(unseen):
    every = [replace(u, words=(str(n % 17),)) for n, u in enumerate(said("fm" * 6, each=5))]
    test = every[-10:] if unseen else every[::6]
    corpus = Corpus("mine", tuple(u for u in every if u not in test), (), tuple(test), None, 8000)
    folds, key = [fold(corpus, n, 3) for n in range(3)], (lambda u: u.speaker) if unseen else (lambda u: u.words)
    assert sorted(u.id for own in folds for u in own.test) == sorted(u.id for u in every)
    for own in folds:
        assert own.dev and sorted(u.id for u in own.train + own.dev + own.test) == sorted(u.id for u in every)
        assert not {*map(key, own.test)} & {*map(key, own.train + own.dev)}
        assert not unseen or [u.gender for u in own.test].count("f") == 10
    with pytest.raises(InputError, match="has only 12 speakers" if unseen else "has only 17 texts"):
        fold(corpus, 0, 18)
