import numpy as np
import pytest
import torch

from asrfeat.cli import main
from asrfeat.errors import InputError
from asrfeat.formats.htk import read_htk
from asrfeat.frontend.base import Chain, Concat
from asrfeat.frontend.deltas import Deltas
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.mfcc import Filterbank, Mfcc
from asrfeat.frontend.normalise import Normalise

AN4, FSDD = "an4/wav/an4test_clstk/fcaw/an406-fcaw-b", "fsdd/recordings/7_jackson_32"


@pytest.mark.parametrize(
    ("name", "audio", "suffix"), [("mfcc", AN4, "mfc"), ("mfcc", FSDD, "mfc"), ("fbank", AN4, "fbank")]
)
def test_extract_is_within_a_thousandth_of_hcopy(corpora, htk, tmp_path, name, audio, suffix):
    assert main(["extract", name, f"{corpora / audio}.flac", "--out", str(tmp_path), "--format", "htk"]) == 0
    (file,) = tmp_path.glob("[!.]*")
    ours, theirs = read_htk(file), read_htk(htk / "features" / f"{file.stem}.{suffix}")
    assert ours[1:] == theirs[1:]
    np.testing.assert_allclose(ours.values, theirs.values, rtol=0, atol=1e-3)


def test_an_utterance_is_the_same_alone_and_in_a_batch():
    torch.manual_seed(0)
    waveforms = [torch.randn(3000) / 9, torch.zeros(1000), torch.randn(399), torch.randn(400) / 999, torch.randn(90000)]
    frontend = Chain([Mfcc(), Deltas(), Normalise("utterance", variance=False)])
    together = frontend(Frames.of(waveforms, 16000))
    assert together.lengths.tolist() == [17, 4, 0, 1, 561] and together.values.isfinite().all()
    for waveform, rows in zip(waveforms, together.split(), strict=True):
        torch.testing.assert_close(rows, frontend(Frames.of([waveform], 16000)).values, rtol=0, atol=1e-4)


def test_front_ends_concatenate_when_their_frames_agree():
    audio = Frames.of([torch.randn(3000)], 16000)
    both = Concat([Mfcc(), Filterbank()])(audio).values
    torch.testing.assert_close(both, torch.cat([Mfcc()(audio).values, Filterbank()(audio).values], 1))
    with pytest.raises(InputError, match="same window"):
        Concat([Mfcc(), Filterbank(window=0.05)])(audio)


def speakers():
    torch.manual_seed(0)
    utterances = [5 + 2 * torch.randn(300, 2), -5 + torch.randn(400, 2), 7 + 2 * torch.randn(100, 2)]
    return Frames.of(utterances, speakers=["a", "b", "a"])


def test_each_speaker_gets_zero_mean_and_unit_variance():
    first, other, second = Normalise()(speakers()).split()
    for rows in (torch.cat([first, second]), other):
        torch.testing.assert_close(torch.var_mean(rows, 0, correction=0), (torch.ones(2), torch.zeros(2)))
    assert second.mean() > first.mean() + 0.5


def test_a_lone_short_file_leans_on_the_training_data():
    fitted, lone = Normalise(prior_frames=90).fitted(speakers()), torch.full((10, 2), 3.0)
    mean, variance = fitted.prior.float()
    expected = (3 - (0.1 * 3 + 0.9 * mean)) / (0.9 * variance).sqrt()
    torch.testing.assert_close(fitted(Frames.of([lone])).values[0], expected)
    assert variance.tolist() == pytest.approx([(4.75 + 1) / 2] * 2, rel=0.15)  # within speakers, not between them
