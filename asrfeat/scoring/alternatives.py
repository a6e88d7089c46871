"""Choosing among sclite's alternatives, such as { okay / ok / @ }, those that give the cheapest alignment."""

from collections.abc import Sequence

from asrfeat.formats.trn import NOTHING, is_alternatives

Arcs = list[list[tuple[int, str | None]]]  # for each node, the earlier nodes that lead to it and the word on the way


def chosen(
    reference: Sequence[str], hypothesis: Sequence[str], substitution: int, deletion: int, insertion: int
) -> tuple[Sequence[str], Sequence[str]]:
    """Both sides as plain words. This is Levenshtein's recurrence, over two graphs in place of two strings."""
    if not any(map(is_alternatives, (*reference, *hypothesis))):
        return reference, hypothesis
    left, right = _graph(reference), _graph(hypothesis)
    # For each pair of nodes: the least cost, the pair before it, and the words that were passed on each side.
    best: dict[tuple[int, int], tuple[int, tuple[int, int], str | None, str | None]] = {(0, 0): (0, (0, 0), None, None)}
    for i, left_arcs in enumerate(left):
        for j, right_arcs in enumerate(right):
            steps: list[tuple[int, tuple[int, int], str | None, str | None]] = [
                (substitution * (said != heard), (a, b), said, heard)
                for a, said in left_arcs
                for b, heard in right_arcs
                if said and heard
            ]
            steps += [(deletion * bool(said), (a, j), said, None) for a, said in left_arcs]
            steps += [(insertion * bool(heard), (i, b), None, heard) for b, heard in right_arcs]
            if steps:
                cost, before, said, heard = min(steps, key=lambda step: step[0] + best[step[1]][0])
                best[i, j] = cost + best[before][0], before, said, heard
    pairs = []
    nodes = len(left) - 1, len(right) - 1
    while nodes != (0, 0):
        _, nodes, said, heard = best[nodes]
        pairs.append((said, heard))
    return [said for said, _ in pairs[::-1] if said], [heard for _, heard in pairs[::-1] if heard]


def _graph(words: Sequence[str]) -> Arcs:
    arcs: Arcs = [[]]
    for word in words:
        if not is_alternatives(word):
            arcs.append([(len(arcs) - 1, word)])
            continue
        opened: list[tuple[int, list[int]]] = []  # for each open brace: its node, and where its alternatives end
        for field in word.split():
            last = len(arcs) - 1
            if field == "{":
                opened.append((last, []))
            elif field == "/":
                opened[-1][1].append(last)
                arcs.append([(opened[-1][0], None)])
            elif field == "}":
                arcs.append([(end, None) for end in (*opened.pop()[1], last)])
            elif field != NOTHING:
                arcs.append([(last, field)])
    return arcs
