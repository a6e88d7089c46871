"""Models of speech whose words are not known, which any acoustic model can be given with no training.

The score of such a frame lies a fixed share of the way from its best pdf down to the mean of them all. The right words
do better than that and the wrong ones worse, whatever the family of the emission and the scale of its scores.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from asrfeat.corpus.records import Gender
from asrfeat.emissions.base import Emission
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.context import Context, Independent
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import left_to_right
from asrfeat.language.lexicon import Lexicon
from asrfeat.search.graph_decoder import align_words

# What the text lacks, a word with no pronunciation, and one frame on either side of words that were not said.
FILLERS = UNTRANSCRIBED, UNKNOWN, GAP = "<untranscribed>", "<unknown>", "<gap>"
HEARD = 2  # the state of UNTRANSCRIBED that is not a pause
SHARE, LENIENT = 0.22, 0.32  # the second is for speech that the model fits badly, as in noise
BLOCK, NOISY = (
    50,
    0.1,
)  # frames of a steady sound, and the share of the spread by which it must beat silence to be marked
EDGE = 15  # frames of pause that what the text lacks should start and end with, as a sentence does


class Columns(NamedTuple):
    """What `Filled` adds to a table, in this order. Only the first four are ever a state's pdf."""

    speech: Float[Tensor, " frames"]
    silence: Float[Tensor, " frames"]
    opening: Float[Tensor, " frames"]  # less what the next EDGE frames lack of being a pause
    closing: Float[Tensor, " frames"]  # and the last
    best: Float[Tensor, " frames"]  # less the emission's slack
    spread: Float[Tensor, " frames"]  # from the best down to the mean

    @staticmethod
    def of(table: Float[Tensor, "frames pdfs"]) -> "Columns":
        return Columns(*table[:, -len(Columns._fields) :].T)

    def scale(self) -> float:
        """The usual spread in speech. Costs and beams are given as multiples of it."""
        spoken = self.spread[self.silence < self.best]
        return max(float((spoken if len(spoken) else self.spread).median()), 1e-3)


class Filled(Emission):
    def __init__(self, inner: Emission, silences: list[int], share: float) -> None:
        super().__init__()
        self.inner, self.silences, self.share = inner, silences, share

    @property
    def pdfs(self) -> int:
        return self.inner.pdfs + len(Columns._fields)

    def table(self, frames: Frames) -> Float[Tensor, "frames pdfs"]:
        table = self.inner.table(frames)
        best = table.amax(1)
        spread = (best - table.mean(1)).nan_to_num(posinf=1e3)
        best = best - self.inner.slack * spread
        silence = table[:, self.silences].amax(1) if self.silences else best - self.share * spread
        best = best.maximum(silence)
        speech = best - self.share * spread
        each = (values.split(frames.lengths.tolist()) for values in (table, best, silence))
        steady, noisy = torch.cat(list(map(_steady, *each))).T
        noise = noisy > NOISY * spread
        speech = torch.where(noise, speech.maximum(best - steady), speech)
        pause = torch.where(noise, silence, silence.maximum(best - steady))
        lacking = pad((best - silence.maximum(best - self.share * spread)).double().cumsum(0), (1, 0))
        row, (first, last) = torch.arange(len(best), device=best.device), frames.bounds()
        opening = best - (lacking[last.minimum(row + EDGE - 1) + 1] - lacking[row]).to(best)
        closing = best - (lacking[row + 1] - lacking[first.maximum(row - EDGE + 1)]).to(best)
        return torch.cat([table, torch.stack(Columns(speech, pause, opening, closing, best, spread), dim=1)], dim=1)


@torch.no_grad()
def measured_slack(model: AcousticModel, speech: Speech, lexicon: Lexicon, pauses: Pauses) -> float:
    """`Emission.slack`, as the median over the aligned words of speech that the model has not learnt from."""
    misfits = list[float]()
    for row, path in enumerate(align_words(model, speech, lexicon, pauses)):
        if path:
            table = model.emission.table(speech.frames.select([row])).cpu().numpy()
            lost, spread = (table.max(1) - own for own in (table[np.arange(len(table)), path.pdfs], table.mean(1)))
            words = path.word_segments(pauses.units)
            misfits += [lost[start:end].sum() / max(spread[start:end].sum(), 1e-6) for start, end, _ in words]
    return float(np.median(misfits or 0.0))


def _steady(
    table: Float[Tensor, "frames pdfs"], best: Float[Tensor, " frames"], silence: Float[Tensor, " frames"]
) -> Float[Tensor, "frames 2"]:
    """For each frame's block: how far one pdf that is held throughout stays under the best, and silence under that.

    A filler must do as well as that pdf, or a fricative would be drawn out over rain and a vowel over music.
    """
    blocks = len(table) // BLOCK
    if blocks < 2:
        return table.new_tensor([torch.inf, 0.0]).expand(len(table), 2)
    held, top, quiet = (x[: blocks * BLOCK].unflatten(0, (blocks, BLOCK)).mean(1) for x in (table, best, silence))
    owner = (torch.arange(len(table), device=table.device) // BLOCK).clamp(max=blocks - 1)
    return torch.stack([top - held.amax(1), held.amax(1) - quiet], dim=1)[owner]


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
    """UNTRANSCRIBED opens, pauses, is heard with pauses in it, pauses and closes. It may be only a pause."""
    speech, silence, opening, closing = range(model.emission.pdfs, model.emission.pdfs + 4)
    stretch = np.zeros((7, 7))
    stretch[0, 1] = stretch[5, 6] = 1.0
    stretch[1, [2, 3]], stretch[2, [2, 3, 5]] = (0.9, 0.1), (0.9, 0.09, 0.01)
    stretch[3, [3, 4, 5]], stretch[4, [3, 4, 5]] = (0.9, 0.09, 0.01), (0.01, 0.9, 0.09)
    fillers = {
        UNTRANSCRIBED: ((opening, silence, speech, silence, closing), stretch),
        UNKNOWN: ((speech,) * 3, left_to_right(3, loop=0.8).transitions),
        GAP: ((speech,), left_to_right(1, loop=0.0).transitions),
    }
    hmms: dict[str, tuple[Sequence[int], int]] = dict(model.hmms)
    transitions = model.transitions
    for name, (pdfs, matrix) in fillers.items():
        hmms[name], transitions = (
            (pdfs, len(transitions)),
            torch.cat([transitions, transitions.new_tensor(matrix.ravel())]),
        )
    silences = sorted({pdf for unit in pauses.units & model.hmms.keys() for pdf in model.hmms[unit].pdfs})
    context = model.context if isinstance(model.context, Independent) else _Around(model.context)
    return AcousticModel(hmms, transitions, Filled(model.emission, silences, share), context)
