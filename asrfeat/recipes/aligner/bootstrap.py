"""A first model from long recordings alone.

A flat start cannot find its way through minutes of speech, but a recording and its text begin together and end
together. So training starts on the two ends, with the number of their words left open, and works inwards. The model is
kept blunt meanwhile, with one mean for each phone and the variance of all the data, so that early mistakes do not set.
"""

from collections.abc import Sequence

import numpy as np
import torch

from asrfeat.corpus.records import Utterance
from asrfeat.emissions.gmm import Gmm
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.acceptor import Acceptor
from asrfeat.hmm.em import Schedule, expect
from asrfeat.hmm.examples import Examples
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SILENCE, Shape, left_to_right
from asrfeat.language.lexicon import Lexicon
from asrfeat.runtime import ranks

SECONDS = (10, 15, 22, 33, 50, 75, 110)  # of each end, stage by stage
PASSES = 5  # of EM in each stage
MOST_SECONDS = 1200  # a stage takes no further recording once it has this much speech
PACE = 0.6, 1.5  # the lowest and highest rate of words in an end, as multiples of the recording's average
PRIOR_FRAMES = 20.0  # each mean is smoothed with this many copies of the average frame
BLUNT = 3.0  # times the variance of the data
QUIET = 0.1  # the share of frames that silence starts from


def blunt_model(speech: Speech, lexicon: Lexicon, level: Frames) -> tuple[AcousticModel, Examples]:
    """The model, and the ends that it was last trained on. `level` is the loudness of the same frames."""
    values = speech.frames.values
    phones = [phone for phone in lexicon.phones if phone != SILENCE]
    spelt = sum(len(lexicon[w][0].phones) for u in speech.utterances for w in u.words if w in lexicon)
    chain = left_to_right(3, loop=float(np.clip(1 - 3 * spelt / (0.85 * len(values)), 0.3, 0.9))).transitions
    shapes = {SILENCE: left_to_right(1, loop=0.95)} | {f"{phone} ": left_to_right(1) for phone in phones}
    shapes |= {phone: Shape(chain, ((f"{phone} ", 0),) * 3) for phone in phones}
    model = AcousticModel.of(shapes, lambda pdfs: Gmm.flat(pdfs, values))
    flat = model.emission
    assert isinstance(flat, Gmm)
    quiet = torch.cat([_quietest(loudness) for loudness in level.split()])
    means = torch.cat([values[quiet].mean(0, keepdim=True), flat.means[1:]])
    model = model.replace(emission=flat.replace(means=means, variances=BLUNT * flat.variances))
    for seconds in SECONDS:
        ends = _ends(speech, lexicon, seconds)
        share = ends.select(ranks.share(ends.speech.frames.lengths))
        graphs = list(share.parts(model))
        for _ in range(PASSES):
            sums = expect(model, graphs, share.speech.frames, Schedule(beam=100.0)).emission
            means = (sums["first"] + PRIOR_FRAMES * flat.means) / (sums["count"][:, None] + PRIOR_FRAMES)
            model = model.replace(emission=model.emission.replace(means=means.float()))
    return model, ends


def _quietest(loudness: torch.Tensor) -> torch.Tensor:
    """A mask of the `QUIET` share of one recording's frames that are least loud."""
    threshold = loudness.kthvalue(1 + int(QUIET * (len(loudness) - 1)), 0).values
    return loudness[:, 0] <= threshold


def _ends(speech: Speech, lexicon: Lexicon, seconds: float) -> Examples:
    parts = []
    acceptors = []
    owners = list[Utterance]()
    for utterance, rows in zip(speech.utterances, speech.frames.split(), strict=True):
        size = int(seconds * speech.frames.rate)
        words = [word for word in utterance.words if word in lexicon]
        if len(rows) <= 2 * size:
            parts.append(rows)
            acceptors.append(_open(words, lexicon, range(1), range(len(words), len(words) + 1)))
        else:
            least, most = (min(round(pace * len(words) * size / len(rows)), len(words)) for pace in PACE)
            parts += [rows[:size], rows[-size:]]
            acceptors.append(_open(words[:most], lexicon, range(1), range(least, most + 1)))
            acceptors.append(_open(words[len(words) - most :], lexicon, range(most - least + 1), range(most, most + 1)))
        owners += [utterance] * (len(parts) - len(owners))
        if sum(map(len, parts)) > MOST_SECONDS * speech.frames.rate:
            break
    return Examples(Speech(tuple(owners), Frames.of(parts, speech.frames.rate)), tuple(acceptors))


def _open(words: Sequence[str], lexicon: Lexicon, starts: range, ends: range) -> Acceptor:
    """The words from any gap among `starts` to any among `ends`."""
    acceptor = Acceptor()
    ended = acceptor.node()
    for count in range(len(words) + 1):
        if count in starts:
            acceptor.link(Acceptor.START, ended)
        ready = acceptor.choice(ended, [None, SILENCE])
        if count in ends:
            acceptor.link(ready, Acceptor.FINAL)
        if count < len(words):
            acceptor.word(ready, ended := acceptor.node(), words[count], lexicon)
    return acceptor
