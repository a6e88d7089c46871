"""Models of speech whose words are not known, which any acoustic model can be given with no training.

Notation, for one frame
    best        the score of its best pdf, less the scorer's usual misfit
    spread      the distance from its best pdf's score down to the mean of all
    misfit      (best - the score of the pdf that a path has there) / spread

A filler scores best - SHARE * spread, so its misfit is always SHARE. The right words do better than that and the wrong
ones worse, whatever the family of the model and the scale of its scores.

Example. A frame's best pdf scores -50 and the mean is -100, so the spread is 50 and a filler scores -61. The right
phone typically scores -54, a misfit of 0.08, and wins. A phone of a wrong word scores -70, and loses to the filler.

The fillers' scores are added to the model's table as further columns, and three HMMs use them.

    UNTRANSCRIBED   opening -> pause -> speech <-> pause -> closing     sound that the text lacks, or only a pause
    UNKNOWN         speech -> speech -> speech                          a word with no pronunciation
    GAP             speech, for one frame                               on either side of words that were not said
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from asrfeat.acoustic.scorer import Scorer
from asrfeat.corpus.records import Gender
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.context import Context, Independent
from asrfeat.hmm.ctc import Repeats
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import left_to_right
from asrfeat.kernels.values import Scores
from asrfeat.language.lexicon import Lexicon
from asrfeat.systems.aligning import align_words

FILLERS = UNTRANSCRIBED, UNKNOWN, GAP = "<untranscribed>", "<unknown>", "<gap>"
SPEECH_STATE = 2  # of UNTRANSCRIBED
SHARE = 0.22
LENIENT = 0.32  # in place of SHARE, for speech that the model fits badly, as in noise
STEADY_SECONDS = 0.5  # of a block in which a steady sound is looked for
NOISY = 0.1  # the share of the spread by which a steady sound must beat silence to be marked
EDGE_SECONDS = 0.15  # of pause that what the text lacks should start and end with, as a sentence does


class Columns(NamedTuple):
    """What `Filled` adds to a table, in this order. Only the first four are ever a state's pdf."""

    speech: Float[Tensor, " frames"]
    silence: Float[Tensor, " frames"]
    opening: Float[Tensor, " frames"]  # the best, less what the next EDGE_SECONDS lack of being a pause
    closing: Float[Tensor, " frames"]  # the same for the EDGE_SECONDS before
    best: Float[Tensor, " frames"]
    spread: Float[Tensor, " frames"]

    @staticmethod
    def of(table: Float[Tensor, "frames pdfs"]) -> "Columns":
        return Columns(*table[:, -len(Columns._fields) :].T)

    def usual_spread(self) -> float:
        """In speech. The aligner's costs and beams are multiples of it."""
        spoken = self.spread[self.silence < self.best]
        return max(float((spoken if len(spoken) else self.spread).median()), 1e-3)


class Filled(Scorer):
    """A scorer with the fillers' columns after its own.

    Args:
        inner: must give a frame of scores for each frame of features: see `framewise`.
        silences: its pdfs of pauses.
        share: the misfit of a filler.
        has_blank: whether it is a CTC model. Its blank is held through speech too, so that shows no steady sound.
    """

    def __init__(self, inner: Scorer, silences: list[int], share: float, has_blank: bool = False) -> None:
        super().__init__()
        self.inner, self.silences, self.share, self.has_blank = inner, silences, share, has_blank

    @property
    def pdfs(self) -> int:
        return self.inner.pdfs + len(Columns._fields)

    def table(self, features: Frames) -> Scores:
        scores = self.inner.table(features)
        table = scores.values
        best = table.amax(1)
        spread = (best - table.mean(1)).nan_to_num(posinf=1e3)
        best = best - self.inner.usual_misfit * spread
        silence = table[:, self.silences].amax(1) if self.silences else best - self.share * spread
        best = best.maximum(silence)
        filler = best - self.share * spread

        by_utterance = zip(*(values.split(features.lengths.tolist()) for values in (table, best, silence)), strict=True)
        size = features.count(STEADY_SECONDS)
        under_best, over_silence = torch.cat([_steady(size, *rows) for rows in by_utterance]).T
        is_noise = over_silence > NOISY * spread
        speech = torch.where(is_noise, filler.maximum(best - under_best), filler)
        pause = torch.where(is_noise | self.has_blank, silence, silence.maximum(best - under_best))

        lacking_so_far = pad((best - silence.maximum(filler)).double().cumsum(0), (1, 0))
        row = torch.arange(len(best), device=best.device)
        first, last = features.bounds()
        edge = features.count(EDGE_SECONDS)
        opening = best - (lacking_so_far[last.minimum(row + edge - 1) + 1] - lacking_so_far[row]).to(best)
        closing = best - (lacking_so_far[row + 1] - lacking_so_far[first.maximum(row - edge + 1)]).to(best)
        columns = torch.stack(Columns(speech, pause, opening, closing, best, spread), dim=1)
        return scores._replace(values=torch.cat([table, columns], dim=1))


@torch.no_grad()
def measured_misfit(model: AcousticModel, speech: Speech, lexicon: Lexicon, pauses: Pauses) -> float:
    """`Scorer.usual_misfit`, as the median over the aligned words of speech that the model has not learnt from."""
    misfits = list[float]()
    for row, path in enumerate(align_words(model, speech, lexicon, pauses)):
        if path:
            table = model.table(speech.frames.select([row])).values.cpu().numpy()
            lost = table.max(1) - table[np.arange(len(table)), path.pdfs]
            spread = table.max(1) - table.mean(1)
            words = path.word_segments(pauses.units)
            misfits += [lost[start:end].sum() / max(spread[start:end].sum(), 1e-6) for start, end, _ in words]
    return float(np.median(speech.frames.all_gather(misfits) or 0.0))


def _steady(
    size: int, table: Float[Tensor, "frames pdfs"], best: Float[Tensor, " frames"], silence: Float[Tensor, " frames"]
) -> Float[Tensor, "frames 2"]:
    """For each frame's block: how far one pdf that is held throughout stays under the best, and silence under that.

    A filler must do as well as that pdf, or a fricative would be drawn out over rain and a vowel over music.
    """
    blocks = len(table) // size
    if blocks < 2:
        return table.new_tensor([torch.inf, 0.0]).expand(len(table), 2)
    held, top, quiet = (x[: blocks * size].unflatten(0, (blocks, size)).mean(1) for x in (table, best, silence))
    block = (torch.arange(len(table), device=table.device) // size).clamp(max=blocks - 1)
    return torch.stack([top - held.amax(1), held.amax(1) - quiet], dim=1)[block]


class _Around(Context):
    """To its neighbours, a filler is like the edge of an utterance."""

    def __init__(self, inner: Context) -> None:
        self.inner = inner

    def model(self, left: str, unit: str, right: str, gender: Gender | None) -> str:
        return unit if unit in FILLERS else self.inner.model(left, unit, right, gender)

    def at(self, place: int) -> Context:
        return self if self.inner.places == 1 else _Around(self.inner.at(place))

    def neighbour(self, unit: str | None) -> str:
        return self.inner.neighbour(None if unit in FILLERS else unit)


def with_fillers(model: AcousticModel, pauses: Pauses, share: float = SHARE) -> AcousticModel:
    speech, silence, opening, closing = range(model.emission.pdfs, model.emission.pdfs + 4)
    stretch = np.zeros((7, 7))
    stretch[0, 1] = stretch[5, 6] = 1.0
    stretch[1, [2, 3]] = 0.9, 0.1
    stretch[2, [2, 3, 5]] = 0.9, 0.09, 0.01
    stretch[3, [3, 4, 5]] = 0.9, 0.09, 0.01
    stretch[4, [3, 4, 5]] = 0.01, 0.9, 0.09
    fillers = {
        UNTRANSCRIBED: ((opening, silence, speech, silence, closing), stretch),
        UNKNOWN: ((speech,) * 3, left_to_right(3, loop=0.8).transitions),
        GAP: ((speech,), left_to_right(1, loop=0.0).transitions),
    }
    hmms: dict[str, tuple[Sequence[int], int]] = dict(model.hmms)
    transitions = model.transitions
    for name, (pdfs, matrix) in fillers.items():
        hmms[name] = pdfs, len(transitions)
        transitions = torch.cat([transitions, transitions.new_tensor(matrix.ravel())])
    silences = sorted({pdf for unit in pauses.units & model.hmms.keys() for pdf in model.hmms[unit].pdfs})
    context = model.context if isinstance(model.context, Independent) else _Around(model.context)
    filled = Filled(model.emission, silences, share, has_blank=isinstance(model.context, Repeats))
    return AcousticModel(hmms, transitions, filled, context, model.scale)
