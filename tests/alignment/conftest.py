import pytest
import torch

import asrfeat
from asrfeat.corpus.detect import read_any
from asrfeat.frontend.speech import read_waveform


@pytest.fixture(scope="session")
def english():
    return asrfeat.load("english")


@pytest.fixture(scope="session")
def sentences(corpora):
    """The samples and the text of some of ARCTIC, which `english` has not heard."""
    said = sorted(read_any(corpora / "cmu_us_slt_arctic").utterances, key=lambda utterance: utterance.id)[1:61]
    return [(read_waveform(utterance, 16000), " ".join(utterance.words)) for utterance in said]


@pytest.fixture(scope="session")
def joined(sentences):
    """All of them as one recording, and where each starts."""
    lengths = torch.tensor([0, *(len(samples) for samples, _ in sentences)])
    return torch.cat([samples for samples, _ in sentences]), (lengths.cumsum(0) / 16000).tolist()
