import pytest

from asrfeat.systems.vote import vote


@pytest.mark.parametrize(
    ("rivals", "expected"),
    [
        (["a x c", "a b y", "z b c"], "a b c"),
        (["a c", "a b c", "a b c"], "a b c"),
        (["a b c", "a c", "a c d"], "a c"),
        (["a", "b", "c"], "a"),
        (["", "a b", "a b"], "a b"),
        (["", "", "a"], ""),
    ],
)
def test_the_majority_wins_and_a_tie_goes_to_the_first(rivals, expected):
    assert vote([words.split() for words in rivals]) == tuple(expected.split())
