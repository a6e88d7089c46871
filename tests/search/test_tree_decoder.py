"""The large-vocabulary search against the exact search of a network that lists every history."""

import math
import random

import numpy as np
import pytest
import torch

from asrfeat.frontend.frames import Frames
from asrfeat.hmm.acceptor import Pauses, transcript
from asrfeat.hmm.compile import compile_graphs
from asrfeat.kernels.paths import best_paths
from asrfeat.kernels.values import Scores
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import Ngram
from asrfeat.search.graph_decoder import GraphDecoder
from asrfeat.search.options import SearchOptions
from asrfeat.search.tree_decoder import TreeDecoder
from tests.search.random_tasks import as_ngram, every_history, random_table, random_task, sentence_score

SEARCH = SearchOptions(2.0, 1.5)


def forced(model, lexicon, pauses, table, frames, words, search=SEARCH):
    """The best score that these words can have."""
    genders = model.context.genders
    graph = compile_graphs(model, [transcript(words, lexicon, pauses)] * len(genders), genders).graph(
        model, search.lm_weight, search.penalty
    )
    best = max(best_paths(graph, model.emission.scores(frames), np.array([n]))[0].score for n in range(len(genders)))
    return best + search.lm_weight * sentence_score(table, words)


@pytest.mark.parametrize("seed", range(75))
def test_without_pruning_it_finds_the_same_words_and_score(seed):
    model, lexicon, pauses, table, frames = random_task(seed)
    pauses = pauses if seed < 60 else Pauses(["sil"], ["sil", None], ["sil", None], assimilate="only")
    exact = GraphDecoder(model, every_history(table, lexicon, pauses)).decode(frames, SEARCH)
    decoder, scores = TreeDecoder(model, lexicon, as_ngram(table), pauses), model.emission.table(frames)
    for found in (decoder.decode(frames, SEARCH), decoder.decode_scores([Scores(scores, frames.lengths)], SEARCH)):
        assert [own.score for own in found] == pytest.approx([own.score for own in exact], abs=2e-3)
        for row, (own, expected) in enumerate(zip(found, exact, strict=True)):
            assert len(own.pdfs) == len(expected.pdfs)
            if own.words != expected.words:  # the same words in another order may tie
                assert sorted(own.words) == sorted(expected.words)
                one = frames.select([row])
                assert forced(model, lexicon, pauses, table, one, own.words) == pytest.approx(expected.score, abs=1e-6)


@pytest.mark.parametrize("seed", range(1, 9))
def test_a_lattice_holds_real_paths_and_serves_other_weights_and_models(seed):
    model, lexicon, pauses, table, frames = random_task(seed, order=2)
    frames, larger = frames.select([3]), random_table(list(lexicon), 3, random.Random(seed))
    decoder = TreeDecoder(model, lexicon, as_ngram(table), pauses)
    (lattice,) = decoder.lattices(frames, SEARCH, width=40.0)
    for words, score in lattice.n_best(6):
        assert score <= forced(model, lexicon, pauses, table, frames, words) + 2e-3
    best = lattice.best_links()
    said = (lattice.language - lattice.pronounced[lattice.links.target])[best].sum()
    assert said == pytest.approx(sentence_score(table, lattice.words), abs=1e-4)
    assert lattice.links.slack.max() <= 40 and lattice.links.slack[best].max() == 0

    other = SearchOptions(2.5, 0.5)
    assert lattice.words_under(2.5, 0.5) == decoder.decode(frames, other)[0].words
    rescored = TreeDecoder(model, lexicon, as_ngram(table), pauses, as_ngram(larger)).lattices(
        frames, SEARCH, width=40.0
    )[0]
    said = (rescored.language - rescored.pronounced[rescored.links.target])[rescored.best_links()].sum()
    assert said == pytest.approx(sentence_score(larger, rescored.words), abs=1e-4)
    moved = (score + 2 * (sentence_score(larger, w) - sentence_score(table, w)) for w, score in lattice.n_best(3000))
    assert rescored.score == pytest.approx(max(moved), abs=1e-3)


def test_words_that_sound_alike_share_the_confidence_and_the_earlier_is_written():
    model, *_ = random_task(3)
    lexicon, pauses = Lexicon.of({"SEE": ["a b"], "SEA": ["a b"], "GO": ["b a"]}), Pauses([None], [None], [None])
    pdfs = [pdf for unit in "abba" for pdf in model.hmms[unit].pdfs for _ in range(3)]
    scores = Scores(torch.eye(model.emission.pdfs)[pdfs] * 20, np.array([len(pdfs)]))
    (found,) = TreeDecoder(model, lexicon, Ngram.uniform(lexicon), pauses).decode_scores([scores], SearchOptions())
    assert found.words == ("SEE", "GO") and found.confidences == pytest.approx([0.5, 1.0], abs=1e-3)
    assert found.word_segments(set()) == [(0, 18, "SEE"), (18, 36, "GO")]


def test_little_room_changes_nothing(monkeypatch):
    model, lexicon, pauses, table, _ = random_task(10, order=3)
    frames = Frames.of([2 * torch.randn(length, 2, generator=torch.Generator().manual_seed(0)) for length in (600, 90)])
    decoder, search = TreeDecoder(model, lexicon, as_ngram(table), pauses), SEARCH.replace(beam=25.0)
    roomy = decoder.lattices(frames, search, width=8.0)
    for name in ("TOKENS", "PLACES", "RECORDS_HELD"):
        monkeypatch.setattr(f"asrfeat.kernels.cpu.words.batch.{name}", 4)
    for tight, expected in zip(decoder.lattices(frames, search, width=8.0), roomy, strict=True):
        assert tight.n_best(5) == expected.n_best(5) and len(tight.words) > 3


@pytest.mark.parametrize("pruned", [{"beam": 4.0}, {"max_active": 2}])
def test_hard_pruning_loses_score_but_still_gives_words(pruned):
    model, lexicon, pauses, table, frames = random_task(5, order=3)
    decoder, frames = TreeDecoder(model, lexicon, as_ngram(table), pauses), frames.select([4])
    (exact,), (found,) = (decoder.decode(frames, search) for search in (SEARCH, SEARCH.replace(**pruned)))
    assert -math.inf < found.score < exact.score - 1 and found.words
