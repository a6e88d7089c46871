import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from asrfeat.errors import InputError
from asrfeat.formats.htk import MlfLabel, read_htk, read_mlf, write_htk


@given(
    arrays(np.float32, st.tuples(st.integers(0, 5), st.integers(1, 5)), elements=st.floats(-1e9, 1e9, width=32)),
    st.sampled_from(["USER", "FBANK", "MFCC_E_D_A_Z", "PLP_D_A_T_0"]),
)
def test_features_survive(tmp_path_factory, values, kind):
    path = tmp_path_factory.getbasetemp() / "a.htk"
    write_htk(path, values, 0.0125, kind)
    np.testing.assert_equal(tuple(read_htk(path)), (values, 0.0125, kind))


@pytest.mark.parametrize("suffix", ["mfc", "fbank", "plp"])
def test_we_write_hcopy_s_bytes(htk, tmp_path, suffix):
    original = htk / f"features/an406-fcaw-b.{suffix}"
    write_htk(tmp_path / "a", *read_htk(original))
    assert (tmp_path / "a").read_bytes() == original.read_bytes()


def test_hcopy_s_compression_and_checksum(htk, tmp_path):
    path = htk / "features/an406-fcaw-b.compressed.mfc"
    compressed = read_htk(path)
    assert compressed[1:] == (0.01, "MFCC_E_D_A")
    np.testing.assert_allclose(compressed.values, read_htk(htk / "features/an406-fcaw-b.mfc").values, atol=1e-3)
    data = bytearray(path.read_bytes())
    data[5000] ^= 1
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match="checksum"):
        read_htk(tmp_path / "a")


def test_little_endian_and_integer_files(tmp_path):
    (tmp_path / "a").write_bytes(struct.pack("<iihh2f", 1, 100000, 8, 9, 1.5, -2))
    np.testing.assert_equal(tuple(read_htk(tmp_path / "a")), ([[1.5, -2]], 0.01, "USER"))
    (tmp_path / "a").write_bytes(struct.pack(">iihh2h", 2, 625, 2, 0, 7, -9))
    np.testing.assert_equal(tuple(read_htk(tmp_path / "a")), ([[7], [-9]], 1 / 16000, "WAVEFORM"))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"some text, which is not features", "not an HTK"),
        (struct.pack(">iihhf", 2, 100000, 4, 9, 1), "truncated"),
        (struct.pack(">iihhf", 1, 100000, 4, 9, np.nan), "NaN"),
    ],
)
def test_bad_features_are_named(tmp_path, data, cause):
    (tmp_path / "a.mfc").write_bytes(data)
    with pytest.raises(InputError, match=rf"a\.mfc: .*{cause}"):
        read_htk(tmp_path / "a.mfc")


@pytest.mark.parametrize(
    "arguments",
    [(np.eye(2), 0.01, "MFCC_X"), (np.eye(2), 0.01, "MFCC_C"), (np.ones(2), 0.01), (np.eye(2), 0), ([[1e99]], 0.01)],
)
def test_what_htk_cannot_hold_is_refused(tmp_path, arguments):
    with pytest.raises(InputError, match=r"a\.mfc"):
        write_htk(tmp_path / "a.mfc", *arguments)


def test_hvite_s_alignment(htk):
    labels = read_mlf(htk / "model/aligned.mlf")
    assert len(labels) == 12
    assert labels["cen1-fash-b"][0] == (0, 0.01, "s2", -58.486687, ("sil", "-4833.880859", "SILENCE"))
    assert sum(map(len, read_mlf(htk / "scoring/reference.mlf").values())) == 773


@pytest.mark.parametrize(
    ("line", "label"),
    [
        ("7", (None, None, "7", None, ())),
        ("100000 a", (0.01, None, "a", None, ())),
        ("0 100000 7 -1e2", (0, 0.01, "7", -100, ())),
        ("0\t1e5 a NAN", (0, 0.01, "a", None, ("NAN",))),
        ('"new york" -3', (None, None, "new york", -3, ())),
        (r"a\303\261o \'em", (None, None, "año", None, ("'em",))),
        ("'em", (None, None, "'em", None, ())),
        ('"."', (None, None, ".", None, ())),
        ("a\n///\nb", (None, None, "a", None, ())),
    ],
)
def test_label_lines(tmp_path, line, label):
    (tmp_path / "a.mlf").write_text(f'#!MLF!#\n"*/u.lab"\n{line}\n.\n')
    assert read_mlf(tmp_path / "a.mlf") == {"u": [MlfLabel(*label)]}


def test_ids_keep_their_folders_only_where_they_clash(tmp_path):
    names = ["*/a b.1.lab", "/x/sa1.lab", "/y/sa1.lab", r"C:\data\c.rec", r"*/\303\261.lab"]
    (tmp_path / "a.mlf").write_text("#!MLF!#\n" + "".join(f'"{name}"\n.\n' for name in names))
    assert list(read_mlf(tmp_path / "a.mlf")) == ["a b.1", "/x/sa1", "/y/sa1", "c", "ñ"]


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        ("a", "3: truncated"),
        ('a\n"*/v.lab"\n.', "4: a new utterance starts"),
        ('.\n"*/u.lab"\n.', "4: .*twice"),
        (".\nword\n.", "4: expected a file name"),
        ('.\n"*" -> "labels"', "4: .*not supported"),
        ("9 1 a\n.", "3: .*ends before it starts"),
        ("0 1,5 a\n.", "3: '1,5' is not a time"),
        ("-1 5 a\n.", "3: '-1' is not a time"),
        ("0.25 0.5 a\n.", "3: '0.25' is not a time"),
    ],
)
def test_bad_labels_are_named(tmp_path, rest, cause):
    (tmp_path / "a.mlf").write_text(f'#!MLF!#\n"*/u.lab"\n{rest}\n')
    with pytest.raises(InputError, match=rf"a\.mlf:{cause}"):
        read_mlf(tmp_path / "a.mlf")
