"""The best path through each utterance's own acceptor, shared among the ranks and kept in the cache."""

import math
from typing import Any

import numpy as np
import torch

from asrfeat.acoustic.batches import each_utterance
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.acceptor import Pauses
from asrfeat.hmm.examples import Examples, in_parts
from asrfeat.hmm.model import AcousticModel
from asrfeat.kernels.graph import Graph
from asrfeat.kernels.paths import best_paths
from asrfeat.kernels.ragged import offsets
from asrfeat.kernels.values import Path
from asrfeat.language.lexicon import Lexicon
from asrfeat.runtime import ranks
from asrfeat.runtime.stage import cached
from asrfeat.search.state_path import StatePath

BEAM = 400.0


@torch.no_grad()
def align(model: AcousticModel, examples: Examples, beam: float | None = BEAM) -> list[StatePath]:
    aligned = []
    for rows, graphs in zip(in_parts(examples.speech.frames), examples.parts(model), strict=True):
        part = examples.select(rows)
        with ranks.apart(part.speech.frames.divided):
            arcs, outlines = _paths(model, graphs.graph(model), part.speech.frames, beam)
        bounds = offsets([steps for steps, _, _ in outlines])
        for row, (utterance, (_, score, retried)) in enumerate(zip(part.speech.utterances, outlines, strict=True)):
            path = Path(score, arcs.numpy()[bounds[row] : bounds[row + 1]], retried)
            aligned.append(StatePath(graphs, path, utterance.gender))
    return aligned


def align_words(
    model: AcousticModel, speech: Speech, lexicon: Lexicon, pauses: Pauses, beam: float | None = BEAM
) -> list[StatePath | None]:
    """The best path through each utterance's transcript, or None where there is none."""
    examples = Examples.of_words(speech, lexicon, pauses)
    pairs = zip(examples.speech.utterances, align(model, examples, beam), strict=True)
    found = {utterance.id: path for utterance, path in pairs if path.found}
    return [found.get(utterance.id) for utterance in speech.utterances]


@cached("paths")
def _paths(model: AcousticModel, graph: Graph, frames: Frames, beam: float | None) -> Any:
    """In a form that the cache can store: the arcs of all the paths, and each path's length, score and retry."""
    paths = each_utterance(model, frames, lambda rows, scores: best_paths(graph, scores, rows, beam or math.inf))
    arcs = np.concatenate([np.empty(0, np.int64), *(path.arcs for path in paths)])
    return torch.from_numpy(arcs), [(len(path.arcs), path.score, bool(path.retried)) for path in paths]
