import numpy as np
import pytest
from scipy import stats

from asrfeat.errors import InputError
from asrfeat.scoring.errors import Counts
from asrfeat.scoring.significance import bootstrap_interval, paired_test


def utterances(errors, tokens=10):
    return [Counts(tokens, int(n)) for n in errors]


def test_the_interval_agrees_with_the_normal_approximation():
    errors = np.random.default_rng(0).binomial(10, 0.2, 400)
    expected = stats.norm.interval(0.95, 10 * errors.mean(), 10 * stats.sem(errors))
    assert bootstrap_interval(utterances(errors)) == pytest.approx(expected, abs=0.08)


def test_the_seed_fixes_the_result():
    counts = [Counts(7 + n, n % 5) for n in range(30)]
    assert bootstrap_interval(counts, 1) == bootstrap_interval(counts, 1) != bootstrap_interval(counts, 2)


def test_the_p_value_agrees_with_an_enumeration_of_all_swaps():
    a, b = np.array([3, 1, 4, 1, 5, 2, 2, 6, 0, 3]), np.array([2, 1, 1, 2, 3, 0, 3, 2, 0, 2])
    exact = stats.permutation_test((a, b), lambda x, y, axis: (x - y).sum(axis), permutation_type="samples")
    result = paired_test(utterances(a), utterances(b))
    assert result.difference == 11
    assert result.p_value == pytest.approx(exact.pvalue, abs=0.01)
    assert paired_test(utterances(b), utterances(a)).difference == -11


def test_pairing_finds_a_steady_gain_among_very_different_utterances():
    errors = np.arange(20) % 9
    result = paired_test(utterances(errors + 1), utterances(errors))
    assert result.interval == (10, 10)
    assert 0 < result.p_value < 0.001


def test_a_system_does_not_differ_from_itself():
    assert paired_test(utterances([1, 2, 0]), utterances([1, 2, 0])) == (0, (0, 0), 1)


def test_other_utterances_or_none_are_refused():
    with pytest.raises(InputError, match="same utterances"):
        paired_test(utterances([1, 2]), utterances([1, 2], tokens=9))
    with pytest.raises(InputError, match="no utterances"):
        bootstrap_interval([])


def test_resampling_speakers_covers_the_truth_where_resampling_utterances_does_not(monkeypatch):
    monkeypatch.setattr("asrfeat.scoring.significance.ROUNDS", 1)
    random, speakers, held, alarms = np.random.default_rng(0), np.arange(20).repeat(10), [], []
    for trial in range(400):
        rates = random.beta(4, 16, (2, 20))[:, speakers]  # two systems, each with 20% errors on average
        a, b = ([Counts(20, errors) for errors in own] for own in random.binomial(20, rates).tolist())
        intervals = (bootstrap_interval(a, trial, groups) for groups in (speakers, None))
        held.append([low <= 20 <= high for low, high in intervals])
        alarms.append([paired_test(a, b, trial, groups).p_value < 0.05 for groups in (speakers, None)])
    held, alarms = np.mean(held, 0), np.mean(alarms, 0)
    print(f"by speaker, by utterance: the interval holds in {held}, and the test raises a false alarm in {alarms}")
    assert 0.92 < held[0] < 0.98 and held[1] < 0.75 and alarms[0] < 0.08 and alarms[1] > 0.25
