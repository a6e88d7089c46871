import itertools
import math
import re

import numpy as np
import pytest
import torch

from asrfeat.emissions.gmm import Gmm
from asrfeat.formats.htk import read_htk
from asrfeat.formats.mmf import read_mmf
from asrfeat.formats.slf import write_slf
from asrfeat.frontend.frames import Frames
from asrfeat.hmm.acceptor import Acceptor, Pauses, word_loop
from asrfeat.hmm.backoff import BackOff
from asrfeat.hmm.context import Independent
from asrfeat.hmm.grammars import bigram_acceptor
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import with_silences
from asrfeat.kernels.values import Scores
from asrfeat.language.bigram import estimate_bigram
from asrfeat.language.lexicon import Lexicon
from asrfeat.language.ngram import END, START
from asrfeat.scoring.errors import Costs, count_errors
from asrfeat.search.options import SearchOptions
from tests.decoding import decode, graph_decoder, lattices

# BA and BAH are homophones that no sentence tells apart, so their paths tie.
LEXICON = Lexicon.of({"A": ["a"], "AB": ["a b", "a c b"], "BA": ["b a"], "BAH": ["b a"], "CAB": ["c a b"]})
BIGRAM = estimate_bigram([["A", "AB"], ["CAB", "A", "CAB"], ["AB"]], list(LEXICON))
SEARCH = SearchOptions(2.0, -1.0)


def random_gmm(pdfs):
    means, ones = torch.randn(pdfs, 2, generator=torch.Generator().manual_seed(0)), torch.ones(pdfs)
    return Gmm(ones.long(), ones, 2 * means, torch.ones(pdfs, 2), torch.ones(2))


MODEL = AcousticModel.of(with_silences("abc", 2), random_gmm)


def noise(*lengths):
    generator = torch.Generator().manual_seed(1)
    return Frames.of([2 * torch.randn(length, 2, generator=generator) for length in lengths])


def every_path(lattice, node=0):
    """The (words, score) of each path, with the score put together from the links' parts."""
    links = lattice.links
    if node == len(links.time) - 1:
        yield (), 0.0
    for link in np.flatnonzero(links.source == node):
        label = links.label[links.target[link]]
        word = (lattice.vocabulary[label],) * int(label >= 0)
        score = lattice.acoustic[link] + lattice.lm_weight * lattice.language[link] + lattice.penalty * len(word)
        yield from ((word + words, score + rest) for words, rest in every_path(lattice, links.target[link]))


@pytest.fixture(scope="module")
def lattice():
    return lattices(graph_decoder(MODEL, bigram_acceptor(LEXICON, BIGRAM, Pauses())), noise(16), SEARCH, width=20.0)[0]


@pytest.mark.parametrize("beam", [None, 4.0])
@pytest.mark.parametrize("acceptor", ["loop", "bigram", "tree", "no pauses", "triphones"])
def test_the_best_path_is_viterbis(backend, monkeypatch, acceptor, beam):
    monkeypatch.setattr("asrfeat.hmm.grammars.TREE_FROM", 0 if acceptor == "tree" else 200)
    model, pauses = MODEL, Pauses([None], [None], [None]) if acceptor == "no pauses" else Pauses()
    if acceptor == "triphones":
        context = BackOff.counted(["abcab", "cabba"] * 2, genders=["f", "f", "m", "m"], threshold=1)
        model = MODEL.cloned(context.sources(MODEL.hmms), context)
        model = model.replace(emission=random_gmm(model.emission.pdfs))
    decoder = graph_decoder(
        model, word_loop(LEXICON, pauses) if acceptor == "loop" else bigram_acceptor(LEXICON, BIGRAM, pauses)
    )
    frames, search = noise(1, 9, 25) if backend == "reference" else noise(*range(1, 80, 3)), SEARCH.replace(beam=beam)
    for lattice, best in zip(
        lattices(decoder, frames, search, width=10.0), decode(decoder, frames, search), strict=True
    ):
        assert (lattice.found, lattice.words, lattice.score) == (best.found, best.words, pytest.approx(best.score))
        assert [sentence.words for sentence in lattice.n_best(1)] == [best.words] * best.found


def test_n_best_lists_each_sentence_once_with_its_best_score(lattice):
    best = dict(sorted(every_path(lattice), key=lambda path: path[1]))
    listed = lattice.n_best(10_000)
    assert len(listed) == len(best) > 10
    assert dict(listed) == pytest.approx(best)
    assert all(a.score >= b.score for a, b in itertools.pairwise(listed))
    assert lattice.n_best(3) == listed[:3]


def test_each_link_has_its_own_words_language_score(lattice):
    links = lattice.links
    for source, target, language in zip(
        links.label[links.source], links.label[links.target], lattice.language, strict=True
    ):
        history, word = (lattice.vocabulary[n] if n >= 0 else edge for n, edge in ((source, START), (target, END)))
        assert language == pytest.approx(BIGRAM.log_probability(history, word))


@pytest.mark.parametrize("reference", ["", "A", "CAB CAB", "BA X AB A", "X X X X X X X"])
def test_the_oracle_is_the_path_with_fewest_errors(lattice, reference):
    sentences = list({words for words, _ in every_path(lattice)})
    counts = count_errors([reference.split()] * len(sentences), sentences, Costs(1, 1, 1))
    assert lattice.oracle_errors(reference.split()) == min(count.errors for count in counts)


def test_intervals_are_each_words_best(lattice):
    links, best = (
        lattice.links,
        decode(graph_decoder(MODEL, bigram_acceptor(LEXICON, BIGRAM, Pauses())), noise(16), SEARCH)[0],
    )
    by_path = {word: end for _, end, word in lattice.intervals("path")}
    assert by_path.items() & {(word, end) for _, end, word in best.word_segments}
    starts, ends = links.time[links.source], links.time[links.target]
    for start, end, word in lattice.intervals("acoustic"):
        own = np.flatnonzero(links.label[links.target] == lattice.vocabulary.index(word))
        winner = max(own, key=lambda link: lattice.acoustic[link] / (ends[link] - starts[link]))
        assert (start, end) == (starts[winner], ends[winner])


def test_with_no_path_the_lattice_is_empty(backend):
    (empty,) = lattices(graph_decoder(MODEL, word_loop(LEXICON, Pauses())), noise(1), SEARCH)
    assert (empty.found, empty.score, empty.words, empty.n_best(2), empty.intervals()) == (False, -math.inf, (), [], [])
    assert empty.oracle_errors(["A", "AB"]) == 2


def read_slf(path):
    """The nodes' (time, word), and the links' (source, target, fields)."""
    rows = [dict(re.findall(r"(\w+)=(\S+)", line)) for line in path.read_text().splitlines()]
    nodes = {row["I"]: (float(row.get("t", 0)), row["W"].split("/")[0]) for row in rows if "I" in row}
    return nodes, [(row["S"], row["E"], row) for row in rows if "J" in row]


def test_words_that_htk_would_misread_are_quoted(tmp_path):
    write_slf(tmp_path / "a.lat", "my file", [(0, None), (0.5, "'EM"), (1, "DON'T")], [(0, 1, -1.5, -2)], 15, -10)
    assert (tmp_path / "a.lat").read_text().splitlines() == [
        *("VERSION=1.0", 'UTTERANCE="my file"', "lmscale=15 wdpenalty=-10", "N=3 L=1"),
        *("I=0 t=0.0000 W=!NULL", 'I=1 t=0.5000 W="\'EM"', "I=2 t=1.0000 W=DON'T", "J=0 S=0 E=1 a=-1.500 l=-2.0000"),
    ]


def htk_decoder(folder):
    """HTK's models on HTK's network, in which the silences are words and each pronunciation ends in its pause.

    HVite's tokens tell a word's pronunciations apart, so here each is a word: ENTER/0, ENTER/1 and so on.
    """
    mmf = read_mmf(folder / "before.mmf")
    weights, means, variances = (torch.as_tensor(np.concatenate(column)) for column in zip(*mmf.states, strict=True))
    gmm = Gmm(torch.tensor([len(s.weights) for s in mmf.states]), weights, means, variances, torch.zeros(39))
    firsts = np.cumsum([0, *(matrix.size for matrix in mmf.transitions)]).tolist()
    transitions = torch.as_tensor(np.concatenate([matrix.ravel() for matrix in mmf.transitions]))
    hmms = {name: (hmm.states, firsts[hmm.transitions]) for name, hmm in mmf.models.items()}
    entries = {}
    for word, *phones in map(str.split, (folder / "dict").read_text().replace("[]", "").splitlines()):
        variants = entries.setdefault(word, {})
        variants[f"{word}/{len(variants)}"] = [" ".join(phones)]

    (nodes, links), acceptor = read_slf(folder / "bigram.slf"), Acceptor()
    begins, ends = ({name: acceptor.node() for name in nodes} for _ in range(2))
    for name, (_, word) in nodes.items():
        if word == "!NULL":
            acceptor.link(begins[name], ends[name])
        for variant in entries.get(word, ()):
            acceptor.word(begins[name], ends[name], variant, Lexicon.of(entries[word]))
        if word in ("!ENTER", "!EXIT"):
            acceptor.link(*((Acceptor.START, begins[name]) if word == "!ENTER" else (ends[name], Acceptor.FINAL)))
    for source, target, fields in links:
        acceptor.link(ends[source], begins[target], float(fields.get("l", 0)))
    return graph_decoder(AcousticModel(hmms, transitions, gmm, Independent()), acceptor)


def test_the_lattice_is_htks(htk, tmp_path):
    """HVite -s 15 -p -10 -n 3 1 -t 200."""
    frames = Frames.of([torch.as_tensor(read_htk(htk / "model/mfc/cen6-fjdn-b.mfc").values)])
    (lattice,) = lattices(htk_decoder(htk / "model"), frames, SearchOptions(15.0, -10.0, 200.0), 3, math.inf)
    lattice.write(tmp_path / "ours.lat", "cen6-fjdn-b")

    def acoustic_scores(path):
        nodes, links = read_slf(path)
        return {(*nodes[source], *nodes[target]): float(fields["a"]) for source, target, fields in links}

    def sentences(path):
        nodes, links = read_slf(path)

        def onward(node):
            if not (leaving := [link for link in links if link[0] == node]):
                yield (), 0.0
            for _, target, fields in leaving:
                word = (nodes[target][1],) * (nodes[target][1] != "!NULL")
                score = float(fields["a"]) + 15 * float(fields["l"]) - 10 * len(word)
                yield from ((word + words, score + rest) for words, rest in onward(target))

        best = dict(sorted(onward("0"), key=lambda path: path[1]))
        return sorted(best.items(), key=lambda path: -path[1])

    files = tmp_path / "ours.lat", htk / "model/cen6-fjdn-b.lat"
    ours, theirs = map(acoustic_scores, files)
    common = ours.keys() & theirs.keys()
    print(f"{len(common)} of HTK's {len(theirs)} links are among our {len(ours)}")
    assert len(common) >= 0.8 * len(theirs)
    assert max(abs(ours[link] - theirs[link]) for link in common) < 0.01

    ours, theirs = (sentences(file)[:30] for file in files)
    assert [words for words, _ in ours] == [words for words, _ in theirs]
    assert dict(ours) == pytest.approx(dict(theirs), abs=0.05)


def test_a_long_utterance_gets_its_confidences_part_by_part(monkeypatch):
    decoder = graph_decoder(MODEL, word_loop(LEXICON, Pauses()))
    units = [unit for word in ("cab", "ba", "cab", "cab", "ba") * 3 for unit in (*word, "sil", "sil")]
    pdfs = [pdf for unit in units for pdf in MODEL.hmms[unit].pdfs for _ in range(3)]
    scores = Scores(torch.eye(MODEL.emission.pdfs)[pdfs] * 50, np.array([len(pdfs)]))
    (whole,) = decoder.decode(scores, SearchOptions(1.0, -200.0), "confidences")
    searched, search = [], decoder.lattices
    monkeypatch.setattr("asrfeat.search.graph_decoder.PART_SECONDS", 0.5)
    monkeypatch.setattr(
        decoder, "lattices", lambda part, options: searched.extend(part.lengths) or search(part, options)
    )
    (in_parts,) = decoder.decode(scores, SearchOptions(1.0, -200.0), "confidences")
    assert len(searched) > 5 and max(searched) < 100
    assert in_parts.confidences == pytest.approx(whole.confidences, abs=1e-3)
    assert whole.confidences == pytest.approx([1, 0.5, 1, 1, 0.5] * 3, abs=1e-3)
