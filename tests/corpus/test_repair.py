from pathlib import Path

import pytest

from asrfeat.corpus.records import Interval, Utterance
from asrfeat.corpus.repair import repaired
from asrfeat.errors import InputError


def labelled(*labels):
    return Utterance("u", Path("u.wav"), (), "s", phone_times=tuple(Interval(*label) for label in labels))


def test_sound_labels_are_left_alone():
    utterance = labelled((0, 1, "a"), (1, 2, "b"), (3, 4, "c"))
    assert repaired(utterance, 4.0) == (utterance, {})


def test_overlaps_and_overruns_are_mended_and_counted():
    mended, faults = repaired(labelled((1, 3, "b"), (0, 2, "a"), (3, 4.05, "c")), 4.0)
    assert mended == labelled((0, 1.5, "a"), (1.5, 3, "b"), (3, 4, "c"))
    assert faults == {"overlapping": 1, "overlong": 1}


def test_a_label_inside_another_loses_no_time():
    assert repaired(labelled((0, 4, "a"), (1, 2, "b")), 4.0)[0] == labelled((0, 1.5, "a"), (1.5, 4, "b"))


@pytest.mark.parametrize(("label", "message"), [((0, 5, "a"), "lasts 4 s"), ((2, 1, "a"), "before it starts")])
def test_what_cannot_be_mended_is_named(label, message):
    with pytest.raises(InputError, match=f"u.wav: .*{message}"):
        repaired(labelled(label), 4.0)
