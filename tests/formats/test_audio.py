import io
import re
import struct
import subprocess
import sys
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile

from asrfeat.errors import InputError
from asrfeat.formats import audio
from asrfeat.formats.audio import audio_info, read_audio

RATE = 16000
TIME = np.arange(RATE) / RATE
PCM = (8000 * np.sin(2 * np.pi * 300 * TIME * (1 + TIME)) + np.random.default_rng(0).normal(0, 200, RATE)).astype("i2")
SIGNAL = (PCM / 32768).astype(np.float32)


def encode(form="WAV", subtype=None, samples=SIGNAL, rate=RATE, **options):
    buffer = io.BytesIO()
    if subtype not in ("FLOAT", "DOUBLE"):
        samples = np.round(samples * 32768).astype("i2")
    soundfile.write(buffer, samples, rate, subtype, format=form, **options)
    return buffer.getvalue()


def patch(data, offset, replacement):
    return data[:offset] + replacement + data[offset + len(replacement) :]


@pytest.fixture
def save(tmp_path):
    def save(data, name="a recording é.wav"):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("form", "subtype", "endian"),
    [
        *[("WAV", subtype, None) for subtype in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")],
        *[(form, "PCM_16", None) for form in ("WAVEX", "RF64", "W64", "CAF", "FLAC", "AIFF", "AU", "NIST")],
        *[("WAV", "PCM_16", "BIG"), ("NIST", "PCM_16", "BIG"), ("AU", "PCM_16", "LITTLE"), ("AIFF", "FLOAT", None)],
    ],
)
def test_lossless_forms_give_the_same_samples(save, form, subtype, endian):
    path = save(encode(form, subtype, endian=endian))
    samples, rate = read_audio(path)
    assert (rate, samples.dtype) == (RATE, np.float32)
    np.testing.assert_array_equal(samples, SIGNAL)
    np.testing.assert_array_equal(read_audio(path, (0.25, 0.5)).samples, SIGNAL[4000:8000])
    assert audio_info(path) == (RATE, RATE, 1)


@pytest.mark.parametrize(
    ("form", "subtype"),
    [
        *[("WAV", subtype) for subtype in ("PCM_U8", "ULAW", "ALAW", "GSM610", "IMA_ADPCM")],
        *[("NIST", "ULAW"), ("OGG", "VORBIS"), ("OGG", "OPUS"), ("MP3", None)],
    ],
)
def test_lossy_forms_come_close(save, form, subtype):
    path = save(encode(form, subtype))
    assert np.corrcoef(read_audio(path).samples[:RATE], SIGNAL)[0, 1] > 0.98
    assert np.corrcoef(read_audio(path, (0.5, 0.75)).samples, SIGNAL[8000:12000])[0, 1] > 0.98


@pytest.mark.parametrize("name", ["a.raw", "a.mp3", "a"])
def test_the_suffix_does_not_matter(save, name):
    np.testing.assert_array_equal(read_audio(save(encode("FLAC"), name)).samples, SIGNAL)


def test_a_name_in_the_other_normal_form_is_found(save):
    path = save(encode(), unicodedata.normalize("NFD", "é.wav"))
    assert audio_info(path.with_name("é.wav")).frames == RATE


@pytest.mark.parametrize(
    "length", [0, 2048, 32044, 10**9, 2 * 10**9, 2**30 - 1, 1234567890, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF]
)
def test_a_streamed_wav_is_read_to_its_end(save, caplog, length):
    data = patch(patch(encode(), 40, struct.pack("<I", length)), 4, struct.pack("<I", min(length + 36, 2**32 - 1)))
    np.testing.assert_array_equal(read_audio(save(data)).samples, SIGNAL)
    assert audio_info(save(data)).frames == RATE
    assert ("bytes follow the samples" in caplog.text) == (length == 2048)


@pytest.mark.parametrize(("form", "offset"), [("FLAC", 22), ("AIFF", 42)])
def test_other_streamed_forms_are_read_to_their_end(save, form, offset):
    path = save(patch(encode(form), offset, bytes(4)))
    np.testing.assert_array_equal(read_audio(path).samples, SIGNAL)
    assert audio_info(path).frames == RATE


@pytest.mark.parametrize("tags", [b"LIST\x0c\0\0\0INFOISFT\0\0\0\0", b"TAG" + bytes(125), b"cue \4\0\0\0\0\0\0\0"])
def test_tags_after_the_samples_are_not_samples(save, tags):
    np.testing.assert_array_equal(read_audio(save(encode() + tags)).samples, SIGNAL)


@pytest.mark.parametrize(("rate", "channels"), [(8000, 1), (16000, 2), (44100, 1), (48000, 2)])
def test_mp3_with_a_missing_or_short_count_is_read_to_its_end(save, rate, channels):
    loud_then_silent = np.concatenate([np.random.default_rng(0).uniform(-0.5, 0.5, 3000), np.zeros(30000)])
    data = encode("MP3", samples=np.tile(loud_then_silent[:, None], channels), rate=rate)
    without_xing_frame = data[data.index(data[:2], 50) :]
    assert 33000 <= len(read_audio(save(without_xing_frame)).samples) < 36000
    assert 66000 <= len(read_audio(save(data + data)).samples) < 74000


def test_a_streamed_rf64_is_read_to_its_end(save):
    np.testing.assert_array_equal(read_audio(save(patch(encode("RF64"), 20, bytes(24)))).samples, SIGNAL)


def in_wav(stream, tag=0x55, length=None):
    form = struct.pack("<HHIIHHH12x", tag, 1, RATE, 4000, 1, 0, 12)
    body = (
        b"WAVEfmt " + struct.pack("<I", len(form)) + form + b"data" + struct.pack("<I", length or len(stream)) + stream
    )
    return b"RIFF" + struct.pack("<I", len(body) + (length or len(stream)) - len(stream)) + body


MP3 = encode("MP3")
ID3 = b"ID3\4\0\0\0\0\0\x0a" + bytes(10)
COUNT = re.search(b"Xing|Info", MP3).end() + 4


@pytest.mark.parametrize(
    "data",
    [
        ID3 + bytes(3000) + MP3,
        ID3 + ID3 + MP3 + b"TAG" + bytes(125),
        bytes(700) + MP3 + bytes(5000),
        patch(MP3, COUNT, struct.pack(">I", 999)),
        patch(MP3, COUNT, bytes(8)),
        in_wav(MP3),
        in_wav(MP3, length=2 * 10**9),
    ],
    ids=["padded tag", "tags", "zeros", "estimated", "uncounted", "in a WAV", "in a streamed WAV"],
)
def test_an_mp3_is_read_whole_whatever_is_around_it(save, capfd, data):
    samples = read_audio(save(data)).samples
    delay = 576 * (data == patch(MP3, COUNT, bytes(8)))  # a Xing frame that counts nothing is taken for a silent one
    np.testing.assert_array_equal(samples[delay:][:RATE], read_audio(save(MP3, "plain.mp3")).samples)
    assert (
        RATE <= audio_info(save(data)).frames - delay == len(samples) - delay < RATE + 576
    )  # the last frame's padding
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("sizes", [(96, 480), (480, 96)])
def test_layer_two_is_counted_and_not_estimated(save, sizes):
    silent = {96: b"\xff\xfd\x14\xc0".ljust(96, b"\0"), 480: b"\xff\xfd\x94\xc0".ljust(480, b"\0")}
    stream = silent[sizes[0]] * 5 + silent[sizes[1]] * 45
    for data in (stream, in_wav(stream, 0x50)):
        assert len(read_audio(save(data)).samples) == audio_info(save(data)).frames == 50 * 1152


def test_damage_between_frames_is_refused(save):
    bare = MP3[MP3.index(MP3[:2], 50) :]
    with pytest.raises(InputError, match=r"damaged at 1\.0\d s"):
        read_audio(save(bare + b"junk" * 500 + bare))


def packed(form, codec, rate=RATE, start=0.0, samples=SIGNAL, video=False):
    buffer = io.BytesIO()
    with av.open(buffer, "w", format=form) as container:
        pictures = container.add_stream("mpeg4", rate=5, width=16, height=16) if video else None
        if codec:
            stream = container.add_stream(codec, rate=rate, layout="mono")
        if pictures:
            container.mux([*pictures.encode(av.VideoFrame(16, 16, "yuv420p")), *pictures.encode()])
        if codec:
            frame = av.AudioFrame.from_ndarray(samples[None], "flt", "mono")
            frame.sample_rate, frame.pts = RATE, round(start * RATE)
            container.mux([*stream.encode(frame), *stream.encode()])
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("form", "codec", "rate", "video", "start"),
    [
        ("ipod", "aac", RATE, False, 0),
        ("mp4", "aac", RATE, True, 0),
        ("webm", "libopus", 48000, False, 0),
        ("matroska", "flac", RATE, True, 0.5),
    ],
)
def test_compressed_sound_and_videos_keep_their_times(save, form, codec, rate, video, start):
    path = save(packed(form, codec, rate, start, video=video))
    samples, found_rate = read_audio(path, (start + 0.5, start + 0.75))
    assert found_rate == rate and audio_info(path).frames / rate == pytest.approx(start + 1, abs=0.07)
    assert np.corrcoef(samples[:: rate // RATE], SIGNAL[8000:12000])[0, 1] > 0.95


def test_a_long_recording_is_decoded_once_and_again_when_it_changes(save, monkeypatch):
    opened, open_container = [], av.open
    monkeypatch.setattr("asrfeat.formats._ffmpeg._LONG_FILE", 0)
    monkeypatch.setattr(av, "open", lambda *given, **options: opened.append(1) or open_container(*given, **options))
    path = save(MP3)
    assert [len(read_audio(path, (start, start + 0.25)).samples) for start in (0, 0.5)] == [4000] * 2
    assert len(opened) == 2  # to find its start, and to decode it
    assert len(read_audio(save(encode("MP3", samples=SIGNAL[:8000]))).samples) == 8000


def test_joined_files_are_read_whole(save):
    for form in ("WAV", "OGG"):
        assert len(read_audio(save(encode(form) + encode(form))).samples) == pytest.approx(2 * RATE, abs=600)


def test_pyav_is_imported_only_when_a_file_needs_it(save):
    code = "import sys, asrfeat.formats.audio as a; a.read_audio(sys.argv[1]); sys.exit('av' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, save(encode("FLAC"))], check=True)


def test_the_awkward_recordings_are_read_whole(shared):
    for name in ("twogig.wav", "padtag.mp3", "layer2.mp3"):
        samples, rate = read_audio(shared / "awkward/audio/s" / name)
        assert 1.484 < len(samples) / rate < 1.53


def test_a_span_of_an_mp3_is_exact_and_quiet(save, capfd):
    path = save(encode("MP3", samples=np.tile(SIGNAL, 8)))
    whole = read_audio(path).samples
    for start in np.arange(0.5, 7, 0.25):
        span = read_audio(path, (start, start + 0.5)).samples
        np.testing.assert_allclose(span, whole[int(start * RATE) :][: RATE // 2], atol=1e-6)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("form", ["WAV", "RF64", "W64", "AIFF", "AU", "NIST"])
def test_samples_that_fall_short_of_the_header_are_read_as_far_as_they_go(save, form):
    np.testing.assert_array_equal(read_audio(save(encode(form)[:-2000])).samples, SIGNAL[:-1000])


@pytest.mark.parametrize("form", ["FLAC", "OGG", "MP3"])
def test_damage_in_the_middle_is_named(save, form):
    data = encode(form, samples=np.tile(SIGNAL, 4))
    with pytest.raises(InputError, match=r"é\.wav: truncated or damaged"):
        read_audio(save(patch(data, len(data) // 2, b"junk" * 200)))


@pytest.mark.parametrize("kept", [0.7, 0.998])
def test_a_cut_flac_is_named(save, kept):
    data = encode("FLAC")
    with pytest.raises(InputError, match=r"é\.wav: truncated"):
        read_audio(save(data[: int(len(data) * kept)]))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "the file is empty"),
        (encode(samples=SIGNAL[:0]), "no samples"),
        (encode()[:30], "truncated or damaged"),
        (b"<html>404</html>" * 20, "not audio"),
        (b"\0\0\0\x20ftypM4A " + bytes(99), "truncated or damaged"),
        (packed("mp4", None, video=True), "no sound track"),
        (b"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nother.ts\n", "not audio"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (encode(subtype="FLOAT", samples=np.where(TIME == 0.5, np.nan, SIGNAL)), "NaN.*0.500 s"),
        (encode(subtype="FLOAT", samples=np.array([[np.inf, -np.inf]])), "infinite"),
        (encode(rate=16), "sample rate of 16 Hz"),
        (patch(encode("FLAC"), 22, struct.pack(">I", 5 * 3600 * RATE)), "limit of 4 hours"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.filterwarnings("error")
def test_faults_are_named(save, data, cause):
    with pytest.raises(InputError, match=rf"a\.au: .*{cause}"):
        read_audio(save(data, "a.au"))  # libsndfile would take anything with this suffix for raw mu-law


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.wav: no such file"):
        read_audio(tmp_path / "gone.wav")
    with pytest.raises(InputError, match="is a folder"):
        audio_info(tmp_path)


@pytest.mark.parametrize("block", [2**21, 3000])
@pytest.mark.parametrize(
    "channels",
    [(SIGNAL, 0 * SIGNAL), (np.sign(SIGNAL[::-1]) / 32768, SIGNAL), (SIGNAL, -SIGNAL), (SIGNAL,) * 3],
    ids=["silent", "dithered", "reversed", "copies"],
)
def test_channels_that_add_nothing_give_the_mono_samples(save, monkeypatch, channels, block):
    monkeypatch.setattr(audio, "_BLOCK", block)
    path = save(encode("FLAC", samples=np.stack(channels, axis=1)))
    np.testing.assert_array_equal(read_audio(path).samples, SIGNAL)
    np.testing.assert_array_equal(read_audio(path, (0.25, 1)).samples, SIGNAL[4000:])


def test_channels_are_averaged_or_chosen(save):
    path = save(encode(samples=np.stack([SIGNAL, SIGNAL[::-1]], axis=1)))
    np.testing.assert_array_equal(read_audio(path).samples, (SIGNAL + SIGNAL[::-1]) / 2)
    np.testing.assert_array_equal(read_audio(path, channel=1).samples, SIGNAL[::-1])
    with pytest.raises(InputError, match="no channel 2"):
        read_audio(path, channel=2)


def test_digital_silence_stays_zero(save):
    np.testing.assert_array_equal(read_audio(save(encode(samples=np.zeros((99, 2))))).samples, np.zeros(99))


def test_floats_on_the_16_bit_scale_are_scaled_with_a_warning(save, caplog):
    np.testing.assert_array_equal(read_audio(save(encode(subtype="FLOAT", samples=PCM.astype("f4")))).samples, SIGNAL)
    assert "beyond full scale" in caplog.text


@pytest.mark.parametrize("end", [1.0, 1.2, -1, np.inf])
def test_a_span_may_run_to_the_end(save, end):
    np.testing.assert_array_equal(read_audio(save(encode()), (0.5, end)).samples, SIGNAL[8000:])


@pytest.mark.parametrize("span", [(1, 1.1), (0, 2), (0.5, 0.5), (0.6, 0.5), (-1, 0.5), (np.nan, 1), (0, 1e-9)])
def test_an_impossible_span_is_named(save, span):
    with pytest.raises(InputError, match="the span"):
        read_audio(save(encode()), span)


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="needs a list of open files")
def test_threads_share_nothing_and_leave_no_file_open(save):
    paths = [save(encode("FLAC"), "good"), save(b"RIFF" * 99, "bad")] * 50

    def length(path):
        try:
            return len(read_audio(path).samples)
        except InputError:
            return None

    before = len(list(Path("/dev/fd").iterdir()))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(length, paths)) == [RATE, None] * 50
    assert len(list(Path("/dev/fd").iterdir())) <= before


def test_timit_sphere_named_wav(corpora):
    samples, rate = read_audio(corpora / "timit-sample/dr1-fvmh0/si836.wav")
    assert (rate, len(samples), samples.min() * 32768, samples.max() * 32768) == (16000, 68813, -6058, 8163)


def test_a_streamed_flac_with_no_frames_is_named(save):
    data = patch(encode("FLAC", samples=np.column_stack([SIGNAL, SIGNAL])), 22, bytes(4))
    with pytest.raises(InputError, match="truncated or damaged"):
        read_audio(save(data[: data.index(b"\xff\xf8", 42)]))
