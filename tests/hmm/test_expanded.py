import pytest

from asrfeat.hmm.acceptor import Acceptor, sequence, transcript, word_loop
from asrfeat.hmm.expanded import expand_all
from asrfeat.hmm.expansion import expand
from tests.search.random_tasks import every_history, random_task


@pytest.mark.parametrize("seed", range(30))
def test_compiled_expansion_is_the_plain_one(seed):
    model, lexicon, pauses, table, _ = random_task(seed, order=2)
    acceptors = [transcript(list(lexicon) * 2, lexicon, pauses), Acceptor(), sequence([]), word_loop(lexicon, pauses)]
    acceptors += [every_history(table, lexicon, pauses), transcript([], lexicon, pauses)]
    genders, skips, nodes, links = ["f", None, "m"] * 2, {"sp": 7}, [], []
    for acceptor, gender in zip(acceptors, genders, strict=True):
        plain = expand(acceptor, model.context, gender, skips)
        links += [(link.source + len(nodes), link.target + len(nodes), *link[2:]) for link in plain.links]
        nodes += plain.nodes
    fast = expand_all(acceptors, model.context, genders, skips)
    words = [[*fast.words, None][word] for word in fast.word]
    assert fast.nodes == nodes and [[None, *fast.models][own] for own in fast.model] == [n and n[1] for n in nodes]
    assert list(zip(fast.source, fast.target, fast.weight, words, fast.skip, strict=True)) == links
