"""A damaged file is either read or named. ASRFEAT_FUZZ sets the number of mutations of each sample."""

import os
import random

import numpy as np
import pytest
import soundfile

from asrfeat.errors import InputError
from asrfeat.formats.audio import read_audio
from asrfeat.formats.htk import read_htk, read_mlf, write_htk
from asrfeat.formats.mmf import Mmf, MmfModel, MmfState, read_mmf, write_mmf
from asrfeat.formats.text import read_lines
from asrfeat.formats.textgrid import read_textgrid, write_textgrid
from asrfeat.formats.trn import read_trn, write_trn

ROUNDS = int(os.environ.get("ASRFEAT_FUZZ", 120))
PIECES = [
    b"\0",
    b"\xff" * 4,
    bytes(4),
    b'"',
    b'""',
    b"\\",
    b"\n",
    b" ",
    b"<",
    b"~",
    b"(",
    b"-",
    b"9" * 30,
    b"e999",
    b".",
]
NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, (2000, 2))
MODELS = Mmf(
    "USER", np.ones(1), [MmfState(np.ones(1), np.eye(1), np.eye(1))], [np.eye(3, k=1)], {"ñ": MmfModel((0,), 0)}
)


def read_sound(path):
    samples = read_audio(path).samples
    assert samples.ndim == 1 and np.abs(samples).max() <= 1


def sound(form, subtype=None):
    return read_sound, lambda path: soundfile.write(path, NOISE, 8000, subtype, format=form)


CASES = {
    **{form: sound(form) for form in ("WAV", "RF64", "W64", "AIFF", "AU", "NIST", "FLAC", "OGG", "MP3")},
    "float": sound("WAV", "FLOAT"),
    "utf-16": (read_lines, lambda path: path.write_text("año uno\ndos\n", "utf-16-le")),
    "trn": (read_trn, lambda path: write_trn(path, {"a (1)": ["año", "b"], "b": []})),
    "htk": (read_htk, lambda path: write_htk(path, np.eye(6), 0.01)),
    "mlf": (read_mlf, lambda path: path.write_text('#!MLF!#\n"*/a.lab"\n0 10 a -1.5 "b c"\n\\303\\261\n.\n')),
    "mmf": (read_mmf, lambda path: write_mmf(path, MODELS)),
    "textgrid": (read_textgrid, lambda path: write_textgrid(path, {"w": [(0.5, 1, 'ʃ"')]}, 2)),
}


def mutate(data, rng):
    for _ in range(rng.randint(1, 3)):
        at = rng.randint(0, min(len(data), rng.choice([64, 256, len(data)])))  # headers hold most of the structure
        piece = rng.choice([*PIECES, b"", *(rng.randbytes(1) for _ in range(8))])
        data = data[:at] + piece + data[at + rng.choice([0, *[len(piece)] * 4, 5, len(data)]) :]
    return data


@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("error")
def test_damage_never_gives_a_traceback(tmp_path, case):
    read, write = CASES[case]
    path = tmp_path / "sample"
    write(path)
    read(path)
    clean, rng, refused = path.read_bytes(), random.Random(0), 0
    for _ in range(ROUNDS):
        path.write_bytes(mutate(clean, rng))
        try:
            read(path)
        except InputError as error:
            assert str(error).startswith(f"{path}:")
            refused += 1
    assert refused
