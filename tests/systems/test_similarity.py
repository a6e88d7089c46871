import numpy as np
import pytest

from asrfeat.systems.similarity import sharing_weights, similarities, word_similarities

PAPER = np.array([[0.26, 0.13, 0.40, 0.64]])  # aa, ah, ao and ax, where the phoneme is aa


def weights(similarity=PAPER, allowed=(True, True, True, True), word=0.6):
    return sharing_weights(np.array(similarity), np.array([allowed]), np.array([0]), np.array([word]), 0.5)[0]


def test_the_papers_example():
    assert weights().round(2).tolist() == [0.29, 0, 0, 0.71]


def test_every_condition_is_needed():
    alone = [1, 0, 0, 0]
    assert weights(word=0.5).tolist() == alone
    assert weights(allowed=(True, True, True, False)).tolist() == alone
    assert weights([[0.7, 0.1, 0.7, 0.64]]).tolist() == alone
    assert weights([[0.6, 0.7, 0.55, 0.7]]) == pytest.approx([0.3, 0.35, 0, 0.35])


def test_equations_2_and_3():
    rng = np.random.default_rng(0)
    activations, targets = rng.random((9, 15)), rng.random((4, 15)) < 0.5
    by_frame = (1 - abs(targets - activations[:, None])).mean(2)
    expected = [by_frame[2:7].prod(0) ** (1 / 5), by_frame[8]]
    np.testing.assert_allclose(similarities(activations, targets, np.array([2, 8]), np.array([7, 9])), expected)


def test_a_wholly_wrong_frame_spoils_no_other_segment():
    found = similarities(np.array([[0.0], [1.0]]), np.array([[True]]), np.array([0, 1]), np.array([1, 2]))
    np.testing.assert_allclose(found, [[0], [1]], atol=1e-5)


def test_equation_4_follows_the_best_allowed_phones():
    similarity, allowed = np.array([[0.2, 0.8], [0.5, 0.9], [0.3, 0.1]]), np.array([[1, 1], [1, 0], [1, 1]], bool)
    first = (0.8**3 * 0.5) ** (1 / 4)
    assert word_similarities(similarity, allowed, np.array([3, 1, 2]), np.array([0, 0, 2])) == pytest.approx(
        [first, first, 0.3]
    )


def test_equation_3_as_a_product():
    rng = np.random.default_rng(0)
    activations, targets = rng.random((5, 15)), rng.random((4, 15)) < 0.5
    expected = (1 - abs(targets - activations[:, None])).prod(2).prod(0) ** (1 / 5)
    np.testing.assert_allclose(similarities(activations, targets, np.array([0]), np.array([5]), "product"), [expected])
