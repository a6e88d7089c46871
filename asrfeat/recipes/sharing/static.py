"""Static sharing (sections 3 and 5.4)."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

from asrfeat.acoustic.batches import TABLE_CELLS
from asrfeat.acoustic.scale import divided
from asrfeat.emissions.shared import Shared
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.context import Independent
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.sharing import pooled_model, shared_model
from asrfeat.kernels.blends import score_blends
from asrfeat.kernels.ragged import batches
from asrfeat.language.realisations import Realisation, alternatives, mixing_weights
from asrfeat.recipes.sharing.report import report_curve
from asrfeat.recipes.sharing.settings import Settings
from asrfeat.runs.run import Run
from asrfeat.runtime.progress import progress
from asrfeat.scoring.errors import count_word_errors, total
from asrfeat.stages.teacher import Teacher
from asrfeat.systems.system import System

Weights = Mapping[str, Mapping[str, float]]


class Lending(NamedTuple):
    """What pools context-dependent pdfs into monophones that can be lent. For monophones, both fields are empty.

    Attributes:
        parents: The monophone pdf of each pdf.
        frames: The number of training frames of each pdf.
    """

    parents: Sequence[int] = ()
    frames: Sequence[float] = ()

    @staticmethod
    def of(teacher: Teacher | None) -> "Lending":
        if teacher is None or isinstance(teacher.model.context, Independent):
            return Lending()
        return Lending(*teacher.variants)

    def lender(self, system: System) -> System:
        """It recognises as before, and its plain models are fit to be lent."""
        return system.replace(model=pooled_model(system.model, *self)) if self.parents else system

    def shared(self, lender: AcousticModel, weights: Weights) -> AcousticModel:
        return shared_model(lender, weights, self.parents, pooled=True)


def choose_static(
    run: Run, settings: Settings, lender: System, lending: Lending, realisations: Sequence[Realisation], dev: Speech
) -> tuple[Weights, float]:
    """Add the sharings one by one, and keep the fewest that give the lowest error on dev."""
    sharings = alternatives(realisations, settings.curve_min_count, 0.0)[: settings.curve]
    steps = [mixing_weights(realisations, sharings[:count]) for count in range(len(sharings) + 1)]
    lone = [mixing_weights(realisations, [sharing]) for sharing in sharings[1:] if settings.alone]
    blends = [cast(Shared, lending.shared(lender.model, weights).emission).blends for weights in steps + lone]
    emission = lender.model.emission
    hypotheses_by_blend = [list[Sequence[str]]() for _ in blends]
    with run.results.timed("decode"), progress("static sharings", len(blends) * len(dev)) as advance:
        for rows in batches(dev.frames.lengths.tolist(), TABLE_CELLS // emission.pdfs):
            plain = emission.table(dev.frames.select(rows))
            for blend, words in zip(blends, hypotheses_by_blend, strict=True):
                scores = divided(plain._replace(values=score_blends(blend, plain.values)), lender.model.scale)
                words += [found.words for found in lender.decoder.decode(scores, lender.search)]
                advance(len(plain.lengths))
    rates = [error_rate(dev, words) for words in hypotheses_by_blend]
    curve = rates[: len(steps)]
    alone = rates[:2] + rates[len(steps) :]
    chosen = curve.index(min(curve))
    report_curve(run, sharings, curve, chosen, alone if settings.alone else ())
    return steps[chosen], curve[chosen]


def error_rate(dev: Speech, hypotheses: Sequence[Sequence[str]]) -> float:
    pairs = [(u.words, words) for u, words in zip(dev.utterances, hypotheses, strict=True) if u.words]
    return total(count_word_errors([said for said, _ in pairs], [words for _, words in pairs])).error_rate
