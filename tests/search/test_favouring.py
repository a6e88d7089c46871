"""Hot words in systems of HMMs."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

import asrfeat
from asrfeat.cli import main
from asrfeat.corpus.demo import read_demo
from asrfeat.kernels.cpu.ngrams import walk
from asrfeat.search.favouring import favouring
from tests.ctc_cases import bigram

STORED = Path(__file__).parents[1] / "fixtures"


def test_each_phrase_adds_its_bonus_wherever_it_ends_and_nothing_else_changes():
    ngram = bigram(["a b c", "b a", "c c"])
    bonuses = {(2,): 0.5, (2, 3): 1.0, (3, 3): 2.0, (4, 2, 3, 3): 4.0}
    raised = favouring(ngram, bonuses)
    for words in product([2, 3, 4], repeat=5):
        text = np.array([0, *words, 1], np.int32)
        added = [sum(bonuses.get(tuple(text[start:end]), 0) for start in range(end)) for end in range(2, 8)]
        assert walk(raised.grams, 0, text)[0][1:] == pytest.approx(walk(ngram.grams, 0, text)[0][1:] + added, abs=1e-5)


@pytest.mark.parametrize("model", ["format1/gmm", "format1-d5b573c/ngram-sat"])
def test_a_hot_word_wins_over_its_homophone(model, tmp_path, capsys):
    audio = read_demo().dev[0].audio
    system = asrfeat.load(STORED / model)
    said = system.transcribe(audio).text
    assert "EIGHT FOUR" in said and said.endswith("SEVEN TWO")
    assert system.transcribe(audio, hotwords=["ate for", "nine too"]).text == said.replace("EIGHT FOUR", "ATE FOR")
    (tmp_path / "hot.txt").write_text("Ate\n")
    hot = ["--hotwords", str(tmp_path / "hot.txt"), "--hotword-weight", "2"]
    assert main(["transcribe", str(STORED / model), str(audio), *hot]) == 0
    assert capsys.readouterr().out.split("\t")[1].strip() == said.replace("EIGHT", "ATE")
