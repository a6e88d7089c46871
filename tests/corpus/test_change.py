from dataclasses import replace

import numpy as np
import pytest

from asrfeat.corpus.change import PhoneChange, changed_corpus, moved, spliced
from asrfeat.corpus.demo import read_demo
from asrfeat.errors import InputError
from asrfeat.formats.audio import read_audio

DEMO = read_demo()


def test_the_labels_follow_the_new_sound():
    corpus, splices = changed_corpus(DEMO, PhoneChange("N", "S", 0.5))
    before, after = (sum(p.label == "N" for u in c.train for p in u.phone_times) for c in (DEMO, corpus))
    assert 0.4 < after / before < 0.6
    assert all(s.donor in DEMO.test and s.donor.speaker == u.speaker for u in corpus.test for s in splices[u.id])

    old, new = next(pair for pair in zip(DEMO.test, corpus.test, strict=True) if len(splices[pair[0].id]) > 1)
    own = splices[old.id]
    original, *donors = (read_audio(u.audio).samples for u in (old, *(splice.donor for splice in own)))
    audio = spliced(original, own, donors, 16000)

    def cut(samples, interval):
        return samples[round(interval.start * 16000) : round(interval.end * 16000)]

    for splice, donor in zip(own, donors, strict=True):
        assert moved(splice.replaced, own) in new.phone_times and moved(splice.replaced, own).label == "S"
        np.testing.assert_array_equal(cut(audio, moved(splice.replaced, own)), cut(donor, splice.taken))
    np.testing.assert_array_equal(cut(audio, new.phone_times[-1]), cut(original, old.phone_times[-1]))
    assert new.words == old.words


def test_bad_changes_are_refused():
    with pytest.raises(InputError, match="unknown phone label 'XX'"):
        changed_corpus(DEMO, PhoneChange("XX", "S"))
    with pytest.raises(InputError, match="changes nothing"):
        changed_corpus(DEMO, PhoneChange("S", "S"))
    with pytest.raises(InputError, match="demo has none"):
        changed_corpus(replace(DEMO, train=(replace(DEMO.train[0], phone_times=None),)), PhoneChange("N", "S"))
