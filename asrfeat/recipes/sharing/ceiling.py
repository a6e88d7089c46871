"""What dynamic sharing would do with a detector that is never wrong. Only this row is told about the test speech."""

from collections.abc import Sequence
from dataclasses import replace

import torch

from asrfeat.corpus.vocabulary import pronounce, words_of
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.model import AcousticModel
from asrfeat.runs.claims import NO_VERDICT
from asrfeat.runs.run import Run
from asrfeat.search.lattice import Lattice
from asrfeat.stages.phone_times import PhoneTimes, aligned_phones
from asrfeat.stages.surface import as_units
from asrfeat.stages.testing import score_words
from asrfeat.systems.dynamic import DynamicSharing, TwoPasses


def score_ceiling(
    run: Run, system: DynamicSharing, aligner: AcousticModel, blind: Speech, lattices: Sequence[Lattice]
) -> list[TwoPasses]:
    """A frame that has no true phone keeps the detector's activations. Any `lattices` stand in for the first pass."""
    with run.results.timed("decode"):
        labels = _true_phones(run, aligner, blind).labels(blind)
        detected = system.detector(blind.frames)
        values = detected.values.clone()
        values[labels.rows] = torch.as_tensor(system.rules.table.vectors(labels.names)).to(values)[labels.classes]
        passes = system.two_passes(blind.frames, detected.with_values(values), lattices)
    words = {u.id: found.hypothesis.words for u, found in zip(blind.utterances, passes, strict=True)}
    score_words(run, "ceiling", words)
    if run.corpus.synthetic or not all(utterance.phone_times for utterance in run.corpus.test):
        run.results.systems["ceiling"][NO_VERDICT] = "its features do not come from phones that people labelled"
    return passes


def _true_phones(run: Run, aligner: AcousticModel, blind: Speech) -> PhoneTimes:
    truth = {u.id: u for u in run.corpus.test}
    times = {u.id: as_units(u.phone_times, run.corpus.phone_map) for u in run.corpus.test if u.phone_times}
    rest = blind.select([row for row, u in enumerate(blind.utterances) if u.id not in times])
    if len(rest):
        run.note("the ceiling's features are those of the transcripts' aligned phones (model-labelled)")
        rest = replace(rest, utterances=tuple(truth[u.id] for u in rest.utterances))
        lexicon = pronounce(words_of(rest.utterances), run.corpus.lexicon)[0]
        lexicon = lexicon.subset(
            word for word, variants in lexicon.items() if all(aligner.hmms.keys() >= {*v.phones} for v in variants)
        )
        times |= {name: as_units(phones, {}) for name, phones in aligned_phones(aligner, rest, lexicon).items()}
    return PhoneTimes(times)
