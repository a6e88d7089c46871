"""Measuring the scale of a model's scores, so that one set of beams, weights and penalties serves every model.

A frame's lead is how far its best pdf's score is ahead of all but the best tenth of the pdfs: these are the rivals that
a beam must keep, and that a language model decides between. A model's scale is its usual lead for a second of speech,
over the STANDARD_LEAD that Gaussian mixtures have on MFCCs. The search and EM see the scores divided by the scale. So
multiplying a model's scores by any factor changes its scale, and nothing else.

Example. A network gives a frame every 30 ms, with a lead of 5.1. That is 170 a second, so its scale is 0.1.
"""

import math

import torch

from asrfeat.acoustic.scorer import Scorer
from asrfeat.frontend.frames import Frames
from asrfeat.kernels.values import Scores

STANDARD_LEAD = 1700.0  # nats a second
ORDINARY = 2.0  # Gaussians on the cepstra of real speech have a scale within this factor of one
UTTERANCES = 12  # that a scale is measured on
SECONDS = 1.0  # from the middle of each


@torch.no_grad()
def measure_scale(scorer: Scorer, features: Frames) -> float | None:
    """On a sample of the features. It is None while most pdfs score alike, as after a flat start."""
    leads = list[float]()
    if rows := features.sampled_rows(UTTERANCES):
        size = features.count(SECONDS)
        middles = [values[max(0, (len(values) - size) // 2) :][:size] for values in features.select(rows).split()]
        scores = scorer.table(Frames.of(middles, features.rate))
        best = scores.values.topk(min(2 + scores.pdfs // 10, scores.pdfs)).values
        leads = ((best[:, 0] - best[:, -1]) / scores.frame_shift).tolist()
    leads = sorted(lead for lead in features.all_gather(leads) if math.isfinite(lead))
    usual = leads[len(leads) // 2] if leads else 0.0
    return usual / STANDARD_LEAD if usual > 0 else None


def divided(scores: Scores, scale: float) -> Scores:
    if scale == 1:
        return scores
    if scores.scorer is None:
        return scores._replace(values=scores.values / scale)
    from asrfeat.kernels.cpu.scaled import scaled_filler, scaled_scorer  # Numba loads only when it is used

    rounded = scores.rounded and scaled_filler(scores.rounded, 1 / scale)
    return scores._replace(scorer=scaled_scorer(scores.scorer, 1 / scale), rounded=rounded)
