"""The large-vocabulary search against the exact search of a network that lists every history."""

import math
import random

import numpy as np
import pytest
import torch

from asrfeat.errors import InputError
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.acceptor import Pauses, transcript, word_loop
from asrfeat.hmm.compile import compile_graphs
from asrfeat.kernels.paths import best_paths
from asrfeat.kernels.values import Scores
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import Ngram
from asrfeat.search.options import SearchOptions
from asrfeat.search.tree_decoder import TreeDecoder
from tests.decoding import decode, graph_decoder, lattices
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


def boundaries(units):
    """Two equal phones in a row may tie wherever they meet."""
    return [
        (unit.label, unit.end)
        for unit, after in zip(units, [*units[1:], None], strict=False)
        if not after or after.label != unit.label
    ]


@pytest.mark.parametrize("seed", range(75))
def test_without_pruning_it_finds_the_same_words_and_score(seed):
    model, lexicon, pauses, table, frames = random_task(seed)
    pauses = pauses if seed < 60 else Pauses(["sil"], ["sil", None], ["sil", None], assimilate="only")
    exact = decode(graph_decoder(model, every_history(table, lexicon, pauses)), frames, SEARCH, "states")
    decoder = TreeDecoder(model, lexicon, as_ngram(table), pauses)
    for scores, detail in ((model.scores(frames), "times"), (model.table(frames), "states")):
        found = decoder.decode(scores, SEARCH, detail)
        assert [one.score for one in found] == pytest.approx([one.score for one in exact], abs=2e-3)
        for row, (one, expected) in enumerate(zip(found, exact, strict=True)):
            assert len(one.pdfs) == len(expected.pdfs) * (detail == "states")
            if one.words != expected.words:  # the same words in another order may tie
                assert sorted(one.words) == sorted(expected.words)
                alone = frames.select([row])
                assert forced(model, lexicon, pauses, table, alone, one.words) == pytest.approx(
                    expected.score, abs=1e-6
                )
            else:
                assert boundaries(one.units) == boundaries(expected.units)


@pytest.mark.parametrize("seed", range(1, 13))
def test_after_rescoring_the_times_are_those_of_the_new_best_words(seed):
    model, lexicon, pauses, table, frames = random_task(seed, order=1)
    frames, larger = frames.select([3, 4]), random_table(list(lexicon), 3, random.Random(seed))
    decoder = TreeDecoder(model, lexicon, as_ngram(table), pauses, as_ngram(larger))
    for found, lattice in zip(
        decode(decoder, frames, SEARCH), lattices(decoder, frames, SEARCH, width=None), strict=True
    ):
        ends = lattice.links.time[lattice.links.target[lattice.best_links()]].tolist()
        assert found.words == lattice.words and [word.end for word in found.word_segments] == ends[:-1]
        assert [unit.start for unit in found.units] == [0, *(unit.end for unit in found.units[:-1])]
        assert found.units[-1].end == ends[-1]
        for start, end, word in found.word_segments:
            phones = tuple(unit.label for unit in found.units if start <= unit.start < end)
            assert any(phones in (said, said[1:] * pauses.assimilate) for said, _ in lexicon[word])


@pytest.mark.parametrize("seed", [2, 5, 7, 10])
@pytest.mark.parametrize("chunk", [1, 7, 16, 50])
def test_a_stream_gives_the_same_for_any_size_of_chunk(seed, chunk):
    model, lexicon, pauses, table, _ = random_task(seed, order=3)
    frames = Frames.of([2 * torch.randn(130, 2, generator=torch.Generator().manual_seed(seed))])
    decoder, options = TreeDecoder(model, lexicon, as_ngram(table), pauses), SEARCH.replace(beam=12.0, max_active=20)
    (whole,) = decode(decoder, frames, options, "confidences")
    stream = decoder.stream(options)
    for values in (frames.values[:0], *frames.values.split(chunk)):
        stream.step(model.scores(Frames.of([values])))
    assert stream.end() == whole and len(whole.words) >= 2
    with pytest.raises(InputError, match="has ended"):
        stream.step(model.scores(frames))


@pytest.mark.parametrize("seed", range(1, 9))
def test_a_lattice_holds_real_paths_and_serves_other_weights_and_models(seed):
    model, lexicon, pauses, table, frames = random_task(seed, order=2)
    frames, larger = frames.select([3]), random_table(list(lexicon), 3, random.Random(seed))
    decoder = TreeDecoder(model, lexicon, as_ngram(table), pauses)
    (lattice,) = lattices(decoder, frames, SEARCH, width=40.0)
    for words, score in lattice.n_best(6):
        assert score <= forced(model, lexicon, pauses, table, frames, words) + 2e-3
    best = lattice.best_links()
    said = (lattice.language - lattice.pronounced[lattice.links.target])[best].sum()
    assert said == pytest.approx(sentence_score(table, lattice.words), abs=1e-4)
    assert lattice.links.slack.max() <= 40 and lattice.links.slack[best].max() == 0

    other = SearchOptions(2.5, 0.5)
    assert lattice.words_under(2.5, 0.5) == decode(decoder, frames, other)[0].words
    rescored = lattices(
        TreeDecoder(model, lexicon, as_ngram(table), pauses, as_ngram(larger)), frames, SEARCH, width=40.0
    )[0]
    said = (rescored.language - rescored.pronounced[rescored.links.target])[rescored.best_links()].sum()
    assert said == pytest.approx(sentence_score(larger, rescored.words), abs=1e-4)
    moved = (score + 2 * (sentence_score(larger, w) - sentence_score(table, w)) for w, score in lattice.n_best(3000))
    assert rescored.score == pytest.approx(max(moved), abs=1e-3)


@pytest.mark.parametrize("compiled", [False, True])
def test_words_that_sound_alike_share_the_confidence_and_the_earlier_is_written(compiled):
    model, *_ = random_task(3)
    lexicon, pauses = Lexicon.of({"SEE": ["a b"], "SEA": ["a b"], "GO": ["b a"]}), Pauses([None], [None], [None])
    pdfs = [pdf for unit in "abba" for pdf in model.hmms[unit].pdfs for _ in range(3)]
    scores = Scores(torch.eye(model.emission.pdfs)[pdfs] * 50, np.array([len(pdfs)]), frame_shift=0.03, start=0.01)
    tree = TreeDecoder(model, lexicon, Ngram.uniform(lexicon), pauses)
    decoder = graph_decoder(model, word_loop(lexicon, pauses)) if compiled else tree
    (found,) = decoder.decode(scores, SearchOptions(), "confidences")
    assert found.words == ("SEE", "GO") and found.confidences == pytest.approx([0.5, 1.0], abs=1e-3)
    assert found.word_segments == [(0, 18, "SEE"), (18, 36, "GO")]
    assert found.word_times == [(0, 0.55, "SEE"), (0.55, 1.09, "GO")]


def test_little_room_changes_nothing(monkeypatch):
    model, lexicon, pauses, table, _ = random_task(10, order=3)
    frames = Frames.of([2 * torch.randn(length, 2, generator=torch.Generator().manual_seed(0)) for length in (600, 90)])
    decoder, search = TreeDecoder(model, lexicon, as_ngram(table), pauses), SEARCH.replace(beam=25.0)
    roomy, hypotheses = lattices(decoder, frames, search, width=8.0), decode(decoder, frames, search, "confidences")
    for name in ("FIRST_TOKENS", "FIRST_PLACES", "FIRST_RECORDS"):
        monkeypatch.setattr(f"asrfeat.kernels.cpu.words.stream.{name}", 4)
    for tight, expected in zip(lattices(decoder, frames, search, width=8.0), roomy, strict=True):
        assert tight.n_best(5) == expected.n_best(5) and len(tight.words) > 3
    assert decode(decoder, frames, search, "confidences") == hypotheses


@pytest.mark.parametrize("pruned", [{"beam": 6.0}, {"max_active": 2}])
def test_hard_pruning_loses_score_but_still_gives_words(pruned):
    model, lexicon, pauses, table, frames = random_task(5, order=3)
    decoder, frames = TreeDecoder(model, lexicon, as_ngram(table), pauses), frames.select([4])
    (exact,), (found,) = (decode(decoder, frames, search) for search in (SEARCH, SEARCH.replace(**pruned)))
    assert -math.inf < found.score < exact.score - 1 and found.words
