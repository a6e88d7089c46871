"""From log mel bands to cepstra, and from those cepstra back to log critical-band energies."""

import math

import torch

from asrfeat.errors import InputError
from asrfeat.frontend.affine import Affine
from asrfeat.frontend.bark import bark_centres
from asrfeat.frontend.patterns import dct


def to_cepstra(mel_bands: int, cepstra: int) -> Affine:
    """The map from log mel bands to cepstra, starting at c0."""
    if not 1 <= cepstra <= mel_bands:
        raise InputError(f"{mel_bands} bands give from 1 to {mel_bands} cepstra, not {cepstra}")
    return Affine(dct(mel_bands, cepstra))


def to_critical_bands(mel_bands: int, cepstra: int, bands: int, rate: float) -> Affine:
    """The smooth log spectrum that the cepstra stand for, read at the centres of the critical bands."""
    places = torch.log1p(bark_centres(bands, rate) / 700) / math.log1p(rate / 1400) * (mel_bands + 1) - 1
    return Affine(2 * dct(mel_bands, cepstra, places).T)  # twice a log magnitude is a log energy
