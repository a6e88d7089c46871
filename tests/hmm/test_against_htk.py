import re

import numpy as np
import pytest
import torch

from asrfeat.corpus.records import Utterance
from asrfeat.formats.htk import read_htk, read_mlf
from asrfeat.formats.mmf import read_mmf
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.acceptor import Pauses, sequence
from asrfeat.hmm.em import Schedule, expect, maximise
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.grammars import bigram_acceptor
from asrfeat.hmm.htk import from_mmf
from asrfeat.language.arpa import read_arpa
from asrfeat.language.lexicon_files import read_lexicon
from asrfeat.search.options import SearchOptions
from asrfeat.systems.aligning import align
from tests.decoding import decode, graph_decoder

PAUSES = Pauses(["sil"], ["sp", "sil"], ["sil"], after_last=True)


@pytest.fixture(scope="module")
def folder(htk):
    return htk / "model"


@pytest.fixture(scope="module")
def model(folder):
    return from_mmf(read_mmf(folder / "before.mmf"))


@pytest.fixture(scope="module")
def speech(folder):
    files, words = (
        [folder / name for name in (folder / "utterances.scp").read_text().split()],
        read_mlf(folder / "words.mlf"),
    )
    utterances = tuple(Utterance(f.stem, f, tuple(label.name for label in words[f.stem]), f.stem) for f in files)
    return Speech(utterances, Frames.of([torch.tensor(read_htk(file).values) for file in files]))


def frame(seconds):
    return round(100 * seconds)


def test_one_exact_pass_is_herests(backend, folder, model, speech):
    phones = read_mlf(folder / "phones.mlf")
    examples = Examples(speech, tuple(sequence([label.name for label in phones[u.id]]) for u in speech.utterances))
    sums = expect(model, examples.compile(model), speech.frames, Schedule(beam=None))
    likelihoods = re.findall(r"Utterance prob per frame = (\S+)", (folder / "likelihoods.txt").read_text())
    np.testing.assert_allclose(sums.log_likelihood / speech.frames.lengths, np.array(likelihoods, float), atol=2e-4)

    ours, theirs, compared = maximise(model, sums), from_mmf(read_mmf(folder / "after.mmf")), 0
    for line in (folder / "occupancy.txt").read_text().splitlines():
        _, name, _, *occupancy = line.replace('"', "").split()
        pdfs = list(model.hmms[name].pdfs)
        np.testing.assert_allclose(sums.occupancy[pdfs], np.array(occupancy, float), rtol=2e-3, atol=2e-3)
        torch.testing.assert_close(ours.matrix(name), theirs.matrix(name), rtol=0, atol=1e-3)
        for pdf, other in zip(pdfs, theirs.hmms[name].pdfs, strict=True):
            a, b = ours.emission.select([pdf]), theirs.emission.select([other])
            enough = sums.emission["count"].view(-1, 2)[pdf] > 4
            if len(b.weights) == 2:  # HERest deletes a Gaussian that had no data
                for x, y in zip(a.mixtures[1:4], b.mixtures[1:4], strict=True):
                    torch.testing.assert_close(x[enough], y[enough], rtol=5e-3, atol=5e-3)
                compared += int(enough.sum())
    assert compared > 120


def test_alignment_is_hvites(backend, folder, model, speech):
    expected = read_mlf(folder / "aligned.mlf")
    found = align(model, Examples.of_words(speech, read_lexicon(folder / "dict"), PAUSES), beam=None)
    for utterance, path in zip(speech.utterances, found, strict=True):
        labels = [label for label in expected[utterance.id] if label.end > label.start]
        states = [int(label.name[1:]) - 2 for label in labels for _ in range(frame(label.start), frame(label.end))]
        assert path.positions.tolist() == states
        units = [(frame(label.start), label.extra[0]) for label in labels if label.extra]
        assert [(unit.start, unit.label) for unit in path.units] == units
        skips = len(utterance.words) + 2 - sum(unit.label in PAUSES.units for unit in path.units)
        unlisted = skips * model.matrix("sp")[0, -1].log().item()  # HVite prints no line for a skipped model
        assert path.score == pytest.approx(sum(label.score for label in labels) + unlisted, abs=0.02)


@pytest.mark.parametrize("tree_from", [1, 1000])
def test_recognition_is_hvites(backend, folder, model, speech, tree_from, monkeypatch):
    monkeypatch.setattr("asrfeat.hmm.grammars.TREE_FROM", tree_from)
    expected = read_mlf(folder / "recognised.mlf")
    speech = speech.select([1, 8]) if backend == "reference" else speech
    acceptor = bigram_acceptor(read_lexicon(folder / "dict"), read_arpa(folder / "bigram.arpa"), PAUSES)
    found = decode(graph_decoder(model, acceptor), speech.frames, SearchOptions(15, -10))
    for utterance, path in zip(speech.utterances, found, strict=True):
        words = [(word.start, word.label) for word in path.word_segments]
        assert words == [(frame(label.start), label.name) for label in expected[utterance.id]]
