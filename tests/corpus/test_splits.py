from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from asrfeat.corpus.records import Utterance
from asrfeat.corpus.splits import by_speaker, by_utterance, carve_dev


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
