import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrfeat.errors import InputError
from asrfeat.formats.mmf import Mmf, MmfModel, MmfState, read_mmf, write_mmf

OPTIONS = "~o <VecSize> 2 <MFCC_0>\n"
MODEL = """~h a <BeginHMM> <NumStates> 3
<State> 2 <Mean> 2 0 1 <Variance> 2 1.0 2.0
<TransP> 3 0 1 0 0 0.6 0.4 0 0 0
<EndHMM>
"""


def read(tmp_path, text):
    (tmp_path / "a.mmf").write_text(text)
    return read_mmf(tmp_path / "a.mmf")


def test_htk_s_models_keep_their_ties_and_constants(htk, tmp_path):
    mmf = read_mmf(htk / "model/before.mmf")
    assert (mmf.kind, len(mmf.states), mmf.variance_floor[0]) == ("MFCC_E_D_A_Z", 102, 0.616716)
    assert set(mmf.models) == set((htk / "model/models.list").read_text().split())
    assert mmf.models["sp"].states == mmf.models["sil"].states[1:2]
    assert mmf.transitions[mmf.models["sp"].transitions][0, 2] == 0.9773341
    write_mmf(tmp_path / "a.mmf", mmf)
    np.testing.assert_equal(read_mmf(tmp_path / "a.mmf"), mmf)
    ours, theirs = (
        np.array(re.findall(r"<GCONST> (\S+)", path.read_text()), float)
        for path in (tmp_path / "a.mmf", htk / "model/before.mmf")
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)


@given(
    st.lists(st.text("añʃ <>~\"'\\1\n", min_size=1), min_size=1, max_size=3, unique=True),
    st.integers(1, 4),
    st.integers(0, 99),
)
def test_models_survive_to_single_precision(tmp_path_factory, names, dim, seed):
    rng = np.random.default_rng(seed)
    states = [MmfState(rng.dirichlet(np.ones(m)), rng.normal(size=(m, dim)), rng.random((m, dim))) for m in (1, 3, 2)]
    models = {name: MmfModel(tuple(rng.integers(3, size=2).tolist()), 0) for name in names}
    mmf = Mmf("USER", None, states, [rng.dirichlet(np.ones(4), 4)], models)
    path = tmp_path_factory.getbasetemp() / "a.mmf"
    write_mmf(path, mmf)
    back = read_mmf(path)
    assert (back.kind, back.variance_floor, back.models) == ("USER", None, models)
    for ours, theirs in zip([*back.states, back.transitions], [*states, mmf.transitions], strict=True):
        for left, right in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(left, right, rtol=1e-8)


def test_a_prototype_split_over_two_files(tmp_path):
    (tmp_path / "macros").write_text(OPTIONS + "~v varFloor1 <Variance> 2 0.1 0.2")
    (tmp_path / "proto").write_text(MODEL.removeprefix("~h a"))
    transitions = [[0, 1, 0], [0, 0.6, 0.4], [0, 0, 0]]
    expected = ("MFCC_0", [0.1, 0.2], [([1], [[0, 1]], [[1, 2]])], [transitions], {"proto": ((0,), 0)})
    np.testing.assert_equal(read_mmf(tmp_path / "macros", tmp_path / "proto"), expected)


def test_vanished_mixtures_and_shared_gaussians(tmp_path, caplog):
    macros = '~v "v" <VARIANCE> 2 3 4 ~m "m" <MEAN> 2 5 6 ~v "v"\n'
    mixtures = '<NUMMIXES> 3 <MIXTURE> 3 0.75 ~m "m" <MIXTURE> 1 0.25 <Mean>'
    (state,) = read(tmp_path, macros + MODEL.replace("<Mean>", mixtures)).states
    np.testing.assert_equal(state, ([0.25, 0.75], [[0, 1], [5, 6]], [[1, 2], [3, 4]]))
    assert "separate copies" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<MFCC_0>", "<FULLC>", "1: full covariances"),
        ("<Variance>", "<InvCovar>", "3: full covariances"),
        ("<VecSize> 2", "<StreamInfo> 2 1 1", "1: several streams"),
        ("<MFCC_0>", "<DISCRETE>", "1: discrete"),
        ("<Mean>", "<NumMixes> 2 <TMix>", "3: tied mixtures"),
        ("<EndHMM>", "<Duration>", "5: duration models"),
        ("~h a", "~j a", "2: transforms"),
        ("<VecSize> 2", "\n:\x0e\0\1", " binary MMFs"),
        ("<EndHMM>", "", "4: truncated"),
        ("<Mean> 2", "<Mean> 3", "3: a vector of 3 values"),
        ("1.0 2.0", "1,0 2.0", "3: expected a number, not '1,0'"),
        ("1.0 2.0", "nan 2.0", "3: expected a finite number"),
        ("1.0 2.0", "0.0 2.0", "3: a variance is not positive"),
        ("<Mean>", "<Mixture> 1 0.5 <Mean>", "3: the mixture weights"),
        ("0.6", "0.9", "4: row 2"),
        ("<State> 2", "<State> 3", "3: <STATE> 3"),
        ("<State> 2", "<State> 2 ~s x", '3: ~s "x" is used before'),
        (MODEL, MODEL * 2, '6: ~h "a" is defined twice'),
        (MODEL, "", " defines no models"),
    ],
)
def test_faults_and_what_is_unsupported_are_named(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=rf"a\.mmf:{cause}"):
        read(tmp_path, (OPTIONS + MODEL).replace(old, new))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"kind": "mel"}, "not an HTK parameter kind"),
        ({"models": {"a": MmfModel((1,), 0)}}, "does not exist"),
        ({"models": {"a": MmfModel((0, 0), 0)}}, "does not fit"),
        ({"states": [MmfState(np.ones(1), np.full((1, 2), np.nan), np.ones((1, 2)))]}, "NaN"),
    ],
)
def test_an_unsound_set_is_not_written(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        write_mmf(tmp_path / "b.mmf", read(tmp_path, OPTIONS + MODEL)._replace(**change))
