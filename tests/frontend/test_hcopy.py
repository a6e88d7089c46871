"""Front ends from HTK's own configuration files."""

import math

import numpy as np
import pytest
import torch

from asrfeat.cli import main
from asrfeat.errors import InputError
from asrfeat.formats.audio import read_audio
from asrfeat.formats.htk import read_htk
from asrfeat.formats.htk_config import read_config
from asrfeat.formats.mmf import Mmf, MmfModel, MmfState, write_mmf
from asrfeat.frontend.frames import Frames
from asrfeat.frontend.htk_settings import Kind, frontend_of
from asrfeat.runs.storage import load

AN4, FSDD = "an4/wav/an4test_clstk/fcaw/an406-fcaw-b", "fsdd/recordings/7_jackson_32"
SOUND = torch.randn(4000, generator=torch.Generator().manual_seed(0)) * torch.linspace(0.01, 0.2, 4000) + 0.05


@pytest.fixture
def made(tmp_path):
    def made(kind, *lines, model="USER"):
        (tmp_path / "cfg").write_text("\n".join([f"TARGETKIND = {kind}", "TARGETRATE = 100000.0", *lines]))
        frontend, _ = frontend_of(read_config(tmp_path / "cfg"), model, "cfg")
        assert Kind.of(frontend.htk_kind) == Kind.of(kind if model == "USER" else model)
        return frontend(Frames.of([SOUND], 16000)).values

    return made


@pytest.mark.parametrize(
    ("name", "audio", "suffix"),
    [("mfcc0", AN4, "mfc0"), ("mfcc", AN4, "mfc"), ("mfcc", FSDD, "mfc"), ("fbank", AN4, "fbank"), ("plp", AN4, "plp")],
)
def test_features_are_within_a_thousandth_of_hcopys(corpora, htk, name, audio, suffix):
    theirs = read_htk(htk / "features" / f"{audio.rpartition('/')[2]}.{suffix}")
    frontend, _ = frontend_of(read_config(htk / f"features/{name}.cfg"), theirs.kind, name)
    samples, rate = read_audio(f"{corpora / audio}.flac")
    ours = frontend(Frames.of([torch.from_numpy(samples)], rate)).values
    np.testing.assert_allclose(ours, theirs.values, rtol=0, atol=1e-3)


def test_c0_and_energy_follow_the_cepstra(made):
    both, bands = made("MFCC_0_E", "ENORMALISE = F"), made("FBANK")
    assert both.shape == (23, 14) and bands.shape == (23, 20)  # HTK's defaults: 25.6 ms and 20 bands
    torch.testing.assert_close(both[:, 12], math.sqrt(2 / 20) * bands.sum(1))
    torch.testing.assert_close(both[0, 13], (32768 * SOUND[:409]).square().sum().log())
    torch.testing.assert_close(made("MFCC_E")[:, 12], 1 - 0.1 * (both[:, 13].max() - both[:, 13]))
    torch.testing.assert_close(made("MELSPEC").log(), bands)
    torch.testing.assert_close(made("MFCC_0", "CEPSCALE = 10"), 10 * both[:, :13])


def test_the_models_kind_adds_what_htk_adds_while_loading(made):
    statics, full = made("MFCC_0_E"), made("MFCC_0_E", "HPARM: ACCWINDOW = 1 # narrow", model="MFCC_E_D_A_Z_0")
    torch.testing.assert_close(full[:, :13], statics[:, :13] - statics[:, :13].mean(0), atol=1e-4, rtol=0)
    torch.testing.assert_close(full[:, 13], statics[:, 13])
    torch.testing.assert_close(
        full[5, 14:28], (statics[6] - statics[4] + 2 * (statics[7] - statics[3])) / 10, atol=1e-4, rtol=0
    )
    torch.testing.assert_close(full[5, 28:], (full[6, 14:28] - full[4, 14:28]) / 2)
    simple = made("MFCC_0_D_N", "simplediffs = true")
    torch.testing.assert_close(simple[5], torch.cat([statics[5, :12], (statics[7, :13] - statics[3, :13]) / 4]))


@pytest.mark.parametrize(
    ("kind", "line", "cause"),
    [
        ("LPCEPSTRA_E", "", "cfg:1: LPCEPSTRA cannot be reproduced"),
        ("MFCC_A", "", "cfg:1: the qualifiers _A cannot"),
        ("MFC", "", "not an HTK parameter kind"),
        ("FBANK_0", "", "FBANK has no C0"),
        ("MFCC", "WARPFREQ = 1.1", "cfg:3: WARPFREQ = 1.1: frequency warping cannot"),
        ("MFCC", "HPARM: CMEANDIR = cmn", "cfg:3: CMEANDIR"),
        ("MFCC", "ADDDITHER = 1", "dither"),
        ("MFCC", "PREEMCOEF = 0,97", "cfg:3: PREEMCOEF is 0,97; it must be a number"),
        ("MFCC", "NUMCHANS = 1e9", "a whole number from 2 to 1000"),
        ("MFCC", "USEPOWER = yes", "T or F"),
        ("MFCC", "LOFREQ = 9000", "empty"),
        ("MFCC", "NUMCHANS 26", "cfg:3: expected NAME = VALUE"),
        ("MFCC", '#include "cfg"', "included again"),
    ],
)
def test_what_cannot_be_reproduced_is_refused(made, kind, line, cause):
    with pytest.raises(InputError, match=cause):
        made(kind, line)


@pytest.fixture
def imported(tmp_path, capsys):
    def imported(kind, *options):
        state = MmfState(np.ones(1), np.zeros((1, 39)), np.ones((1, 39)))
        write_mmf(tmp_path / "mmf", Mmf(kind, None, [state], [np.eye(3, k=1)], {"a": MmfModel((0,), 0)}))
        (tmp_path / "dict").write_text("A a")
        command = (
            "mmf",
            "import",
            tmp_path / "mmf",
            "--lexicon",
            tmp_path / "dict",
            "--out",
            tmp_path / "model",
            *options,
        )
        return capsys.readouterr().err if main(list(map(str, command))) else load(tmp_path / "model")

    return imported


def test_a_model_is_imported_with_its_config(imported, made, tmp_path):
    expected = made("MFCC_0", "SOURCERATE = 625", "WARPFREQ = 1.0", "LOFREQ = 64", model="MFCC_0_D_A_Z")
    system = imported("MFCC_D_A_Z_0", "--config", tmp_path / "cfg")
    torch.testing.assert_close(system.frontend(Frames.of([SOUND], 16000)).values, expected)
    (tmp_path / "more").write_text('#include "cfg"\nSOURCERATE = 1250')
    assert imported("MFCC_D_A_0", "--config", tmp_path / "more").sample_rate == 8000
    assert "but --sample-rate is 8000" in imported("MFCC_D_A_0", "--config", tmp_path / "cfg", "--sample-rate", 8000)
    assert "TARGETKIND is MFCC_0, but the models' features are MFCC_E_D_A" in imported(
        "MFCC_E_D_A", "--config", tmp_path / "cfg"
    )
    (tmp_path / "training").write_text("TARGETKIND = MFCC_0_D_A")
    assert "that HCopy was run with" in imported("MFCC_D_A_0", "--config", tmp_path / "training")


def test_a_front_end_of_another_kind_is_refused(imported):
    assert "--frontend mfcc makes MFCC_E_D_A" in imported("MFCC_0_D_A", "--frontend", "mfcc")
    assert "--frontend plp makes PLP_0_D_A" in imported("MFCC_0_D_A", "--frontend", "plp")
    assert "--config" in imported("MFCC_0_D_A")
    assert imported("PLP_D_A_0", "--frontend", "plp", "--sample-rate", "16000").frontend.htk_kind == "PLP_0_D_A"
    assert imported("MFCC_E_D_A_Z", "--frontend", "mfcc", "--sample-rate", "16000").frontend.htk_kind == "MFCC_E_D_A_Z"
