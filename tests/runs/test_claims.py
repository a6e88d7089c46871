import pytest

from asrfeat.corpus.demo import read_demo
from asrfeat.formats.trn import read_trn
from asrfeat.runs.claims import judged, paper_of, verdict
from asrfeat.runs.configs import groups
from asrfeat.runs.results import Results, claims_sheet
from asrfeat.runs.sheets import table
from asrfeat.scoring.errors import Counts, count_errors, total
from tests.small_demo import small_demo


def results(**errors):
    own = Results("sharing", "mine", False, 0)
    for name, each in errors.items():
        own.add(name, [Counts(100, count) for count in each])
    return own


@pytest.mark.parametrize(
    ("interval", "paper", "margin", "expected"),
    [
        ((-9, -1), -20, 0, "holds"),
        ((-3, -1), -20, 0, "holds"),  # it also rules out half the paper's gain
        ((-9, 1), -20, 0, "fails"),
        ((-11, 1), -20, 0, "undecided"),
        ((-4, 1), None, 0, "fails"),
        ((-6, 1), None, 0, "undecided"),
        ((-3, 9), 1, 10, "holds"),
        ((3, 11), 1, 10, "undecided"),
        ((11, 30), 1, 10, "fails"),
    ],
)
def test_the_rule(interval, paper, margin, expected):
    assert verdict(*interval, paper, margin) == expected


def test_seeds_are_pooled_and_a_claim_without_its_systems_is_left_out():
    seeds = [results(baseline=[10, 20] * 10, static=[9 - seed, 18 - 2 * seed] * 10) for seed in (0, 2)]
    (found,) = judged(seeds)
    assert found["ours"] == pytest.approx(-20) and found["interval"] == pytest.approx([-20, -20])
    assert found["paper"] == pytest.approx(100 * (14.4 / 14.8 - 1))
    assert claims_sheet([found]).rows[0][1:] == ["-2.7", "-20.0", "-20.0 to -20.0", "holds"]
    assert not list(judged([results(baseline=[0], static=[1])]))


def test_a_baseline_that_meets_itself_is_not_tested():
    same = results(baseline=[10, 20] * 10, static=[10, 20] * 10, dynamic=[5, 10] * 10)
    verdicts = {claim["claim"]: claim["verdict"] for claim in judged([same])}
    assert verdicts["Static sharing helps"] == "not tested"
    assert verdicts["Dynamic sharing beats static sharing"] == "holds"


def test_every_paper_has_claims():
    papers = list(filter(None, map(paper_of, groups()["experiment"])))
    assert len(papers) == 6 and all(claim["pairs"] for paper in papers for claim in paper["claims"])


def test_folds_pool_their_test_sets_and_repeats_their_seeds(run_experiment, tmp_path):
    quick = "model.gaussians=1", "training.passes=1", "training.refit_passes=0", "decoding.penalty=-10"
    folder, found = run_experiment(small_demo(tmp_path), *quick, "folds=2", "repeats=2")
    corpus, mono = read_demo(tmp_path), found["systems"]["mono"]
    said, recognised = (
        read_trn(folder / "mono" / n) | read_trn(folder / "folds/2/mono" / n) for n in ("ref.trn", "hyp.trn")
    )
    assert said == {u.id: u.words for u in corpus.train + corpus.dev + corpus.test}
    pooled = total(count_errors(list(said.values()), [recognised[name] for name in said]))
    assert (mono["tokens"], mono["repeats"]) == (pooled.tokens, [pooled.error_rate] * 2)
    assert mono["resampled"] == "speakers" and "pool 2 folds" in found["notes"][-1]


def test_a_pooled_comparison_has_all_the_folds():
    first, second = results(baseline=[10] * 4, static=[8] * 4), results(baseline=[10] * 4, static=[4] * 4)
    first.compare("static", "baseline")
    first.tables = [table("a", rows=[]), table("a", rows=[], title="Sizes")]
    first.pool([second])
    assert [own.title for own in first.tables] == ["(first fold)", "Sizes (first fold)"]
    assert [pair["difference"] for pair in first.comparisons] == [-4] and next(judged([first]))["ours"] == -40
