import random
import re
import shutil
import subprocess
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrfeat.errors import InputError
from asrfeat.formats.htk import read_mlf
from asrfeat.formats.trn import read_trn, write_trn
from asrfeat.scoring.errors import HTK, SCLITE, Counts, align, count_errors, count_word_errors, total

sentences = st.lists(st.sampled_from("abcd"), max_size=12)


def plain_cost(reference, hypothesis, costs):
    @cache
    def cost(i, j):
        if not i or not j:
            return i * costs.deletion + j * costs.insertion
        return min(
            cost(i - 1, j - 1) + costs.substitution * (reference[i - 1] != hypothesis[j - 1]),
            cost(i - 1, j) + costs.deletion,
            cost(i, j - 1) + costs.insertion,
        )

    return cost(len(reference), len(hypothesis))


@pytest.mark.parametrize("costs", [SCLITE, HTK, SCLITE._replace(insertion=1)])
@given(sentences, sentences)
def test_the_alignment_is_the_cheapest_and_the_counts_are_its_own(costs, reference, hypothesis):
    pairs = align(reference, hypothesis, costs)
    assert [said for said, _ in pairs if said] == reference
    assert [recognised for _, recognised in pairs if recognised] == hypothesis
    s = sum(None not in pair and pair[0] != pair[1] for pair in pairs)
    d, i = len(pairs) - len(hypothesis), len(pairs) - len(reference)
    assert count_errors([reference], [hypothesis], costs) == [Counts(len(reference), s, d, i)]
    assert s * costs.substitution + d * costs.deletion + i * costs.insertion == plain_cost(reference, hypothesis, costs)


def test_percentages():
    counts = Counts(150, 10, 4, 6) + Counts(50, 10, 6, 4)
    assert (counts.error_rate, counts.correct, counts.accuracy) == (20, 85, 80)
    assert total([]).error_rate == 0
    assert Counts(0, insertions=2).error_rate == 200


def test_counts_equal_those_of_hresults(htk):
    said, recognised = (read_mlf(htk / "scoring" / name) for name in ("reference.mlf", "recognised.mlf"))
    counts = count_errors(*([[x.name for x in mlf[name]] for name in said] for mlf in (said, recognised)), HTK)
    sentence_line, word_line = (htk / "scoring/counts.txt").read_text().splitlines()
    expected = {name: float(value) for name, value in re.findall(r"(\w+)=([\d.]+)", word_line)}
    assert total(counts) == Counts(*(expected[name] for name in "NSDI"))
    assert (total(counts).correct, total(counts).accuracy) == pytest.approx(
        (expected["Corr"], expected["Acc"]), abs=0.005
    )
    assert f"H={sum(not c.errors for c in counts)}," in sentence_line


@pytest.mark.skipif(not shutil.which("sctk"), reason="sctk is not installed")
def test_counts_equal_those_of_sclite_even_where_alignments_tie(tmp_path):
    draw = random.Random(0)
    sides = [[draw.choices("abcde", k=draw.randint(least, 20)) for _ in range(1500)] for least in (1, 0)]
    for name, side in zip(("ref", "hyp"), sides, strict=True):
        (tmp_path / name).write_text("".join(f"{' '.join(words)} (s-{n:04})\n" for n, words in enumerate(side)))
    command = ["sctk", "sclite", "-r", "ref", "trn", "-h", "hyp", "trn", "-i", "rm", "-o", "pra", "stdout"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    scores = [map(int, found.split()) for found in re.findall(r"Scores: \(#C #S #D #I\)(.*)", report)]
    assert count_errors(*sides) == [Counts(c + s + d, s, d, i) for c, s, d, i in scores]


def test_mismatched_input_is_refused():
    with pytest.raises(InputError, match="2 references"):
        count_errors([["a"], ["b"]], [["a"]])
    with pytest.raises(TypeError):
        count_errors(["a b"], ["a c"])


@pytest.mark.parametrize(
    ("reference", "hypothesis", "counts"),
    [
        ("it is { okay / ok } now", "it is ok now", Counts(4)),
        ("{ uh / @ } we {do not / don't} go", "we do not go", Counts(4)),
        ("{ a { b / c } / d } e", "a c", Counts(3, deletions=1)),
        ("{ a / b } c", "x c", Counts(2, substitutions=1)),
        ("we go", "we { no / go } {LG}", Counts(2)),
        ("k { t", "k } t", Counts(3, substitutions=1)),
    ],
)
def test_the_best_of_sclites_alternatives_counts(tmp_path, reference, hypothesis, counts):
    (tmp_path / "a.trn").write_text(f"{reference} (ref)\n{hypothesis} (hyp)\n")
    write_trn(tmp_path / "b.trn", read_trn(tmp_path / "a.trn"))
    read = read_trn(tmp_path / "b.trn")
    assert count_word_errors([read["ref"]], [read["hyp"]]) == [counts]
