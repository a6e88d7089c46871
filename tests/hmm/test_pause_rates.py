import math
from collections import Counter

import numpy as np
import pytest
import torch

from asrfeat.errors import InputError
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.pause_rates import PauseRates
from asrfeat.kernels.values import Scores
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import Ngram
from asrfeat.search.options import SearchOptions
from asrfeat.search.tree_decoder import PAUSE_WEIGHT, TreeDecoder
from tests.search.random_tasks import random_task


def test_each_words_count_is_smoothed_towards_the_usual_rate():
    rates = PauseRates.counted(Counter(HOWEVER=3), Counter(THE=14, HOWEVER=1))
    assert rates.usual == pytest.approx(0.2) and rates.words == pytest.approx({"HOWEVER": 3.4 / 6, "THE": 0.4 / 16})
    assert np.exp(rates.log_weights(["UNSEEN", "THE"])) == pytest.approx(np.array([[1, 0.25], [1.21875, 0.03125]]))


def test_single_words_give_no_preference():
    assert PauseRates.counted(Counter(), Counter()).log_weights(["ONE"]).tolist() == [[0, 0]]


def test_a_rate_that_forbids_a_choice_is_refused():
    with pytest.raises(InputError, match="over 0 and under 1"):
        PauseRates(0.2, {"THE": 0.0})


@pytest.mark.parametrize(
    ("units", "first", "rate"), [("a b sil b a", "SEA", 0.8), ("a b b a", "SEE", 0.9), ("a b sil b a sil", "SEA", 0.8)]
)
def test_a_pause_tells_words_apart_that_sound_alike(units, first, rate):
    model, *_ = random_task(3)
    lexicon = Lexicon.of({"SEE": ["a b"], "SEA": ["a b"], "GO": ["b a"]})
    pdfs = [pdf for unit in units.split() for pdf in model.hmms[unit].pdfs for _ in range(3)]
    scores = Scores(torch.eye(model.emission.pdfs)[pdfs] * 50, np.array([len(pdfs)]))
    plain, rated = (
        TreeDecoder(model, lexicon, Ngram.uniform(lexicon), Pauses(rates=rates)).decode(scores, SearchOptions())[0]
        for rates in (None, PauseRates(0.25, {"SEA": 0.8, "SEE": 0.1}))
    )
    assert plain.words == ("SEE", "GO") and rated.words == (first, "GO")
    after_both = math.log(rate / 0.75) + math.log(0.25 / 0.75)  # the end counts as a pause
    assert rated.score - plain.score == pytest.approx(PAUSE_WEIGHT * after_both, abs=1e-2)
