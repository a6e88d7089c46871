"""13 MFCCs of AN4's test set, from samples in memory.

The peers are set as near to HTK as they go. Their filters differ a little, so agreement is by correlation.
"""

import numpy as np
import torch
from torchaudio.compliance import kaldi

from asrfeat.corpus.load import load_corpus
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.mfcc import Mfcc
from asrfeat.frontend.speech import read_waveform
from benchmarks.race import Entry, Races, threaded

RATE, BANDS = 16000, 24


def agree(ours: np.ndarray, theirs: np.ndarray) -> bool:
    return ours.shape == theirs.shape and min(np.corrcoef(ours[:, c], theirs[:, c])[0, 1] for c in range(13)) > 0.95


def run(races: Races) -> None:
    waveforms = [read_waveform(u, RATE) for u in load_corpus("an4").test]
    frontend = Mfcc(energy_range=None)
    scaled = [32768 * waveform for waveform in waveforms]
    options = {"num_mel_bins": BANDS, "window_type": "hamming", "low_freq": 0.0, "remove_dc_offset": False}
    options |= {"use_energy": True, "htk_compat": True}

    def with_torchaudio() -> np.ndarray:
        return torch.cat([kaldi.mfcc(waveform[None], **options) for waveform in scaled]).numpy()

    peers = threaded("torchaudio", with_torchaudio)
    if races.present("kaldi-native-fbank", "kaldi_native_fbank"):
        import kaldi_native_fbank as knf

        lists = [waveform.tolist() for waveform in scaled]  # it reads lists quicker than arrays
        settings = knf.MfccOptions()
        settings.htk_compat = True
        settings.mel_opts.num_bins = BANDS
        settings.mel_opts.low_freq = 0.0
        settings.frame_opts.dither = 0.0
        settings.frame_opts.window_type = "hamming"
        settings.frame_opts.remove_dc_offset = False

        def native() -> np.ndarray:
            rows = []
            for samples in lists:
                computer = knf.OnlineMfcc(settings)
                computer.accept_waveform(RATE, samples)
                rows += [computer.get_frame(i).copy() for i in range(computer.num_frames_ready)]
            return np.array(rows)

        peers.append(Entry("kaldi-native-fbank", native))
    races.run("MFCC", threaded("ours", lambda: frontend(Frames.of(waveforms, RATE)).values.numpy()), peers, agree)
