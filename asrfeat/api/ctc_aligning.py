"""Aligning a text with a CTC model's scores, where there is no audio."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from asrfeat.alignment.alignment import in_seconds
from asrfeat.alignment.placing import place
from asrfeat.api.aligning import transcripts
from asrfeat.api.score_tables import Table
from asrfeat.api.transcript import Transcript
from asrfeat.corpus.records import Utterance
from asrfeat.errors import InputError
from asrfeat.frontend.base import Chain
from asrfeat.frontend.cuts import Cuts
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import Speech
from asrfeat.search.options import SearchOptions
from asrfeat.search.prefix_decoder import PrefixDecoder
from asrfeat.systems.ctc import CtcSystem


def aligned_scores(decoder: PrefixDecoder, table: Table, text: str, frame_shift: float, name: str) -> Transcript:
    log_probabilities = table.log_softmax(1, dtype=torch.float32).cpu()
    if len(faulty := log_probabilities[:, 0].isnan().nonzero()):
        raise InputError(f"the scores of frame {int(faulty[0])} hold NaN or +inf, or are all -inf")
    ctc = CtcSystem(0, Chain([]), decoder, SearchOptions(), log_probabilities.device)
    (tokens,) = ctc.read([text])
    utterance = Utterance(name, Path(name), (), name).saying(tokens)
    if not utterance.words:
        raise InputError("the text has no words to align")
    system = ctc.spelling(utterance.words, tokens)
    frames = Frames.of([log_probabilities], 1 / frame_shift)
    (placed,) = place(system, Speech((utterance,), frames)) if len(table) else [None]
    if placed is None:
        raise InputError(f"{len(table)} frames are too few for the {len(utterance.words)} word(s) of the text")
    edges = np.array([0, *(unit.end for unit in placed.units)], float)
    alignment = in_seconds(placed, tokens, placed.units, edges, frames, system.pauses.units, Cuts.of())
    ((_, transcript),) = transcripts(iter([(utterance, alignment)]))
    assert isinstance(transcript, Transcript)
    return replace(transcript, separator=decoder.vocabulary.separator)
