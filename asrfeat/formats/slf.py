"""HTK's standard lattice format, with words on the nodes (Young et al., The HTK Book)."""

import re
from collections.abc import Sequence

from asrfeat.formats._files import AnyPath
from asrfeat.formats._htk_names import quote
from asrfeat.formats.atomic import atomic_file


def write_slf(
    path: AnyPath,
    utterance: str,
    nodes: Sequence[tuple[float, str | None]],
    links: Sequence[tuple[int, int, float, float]],
    lm_weight: float = 1.0,
    penalty: float = 0.0,
) -> None:
    """Nodes are (seconds, the word that ends there), and links are (source, target, acoustic, language) in nats."""
    with atomic_file(path) as file:
        file.write(f"VERSION=1.0\nUTTERANCE={_field(utterance)}\nlmscale={lm_weight:g} wdpenalty={penalty:g}\n")
        file.write(f"N={len(nodes)} L={len(links)}\n")
        for number, (seconds, word) in enumerate(nodes):
            file.write(f"I={number} t={seconds:.4f} W={'!NULL' if word is None else _field(word)}\n")
        for number, (source, target, acoustic, language) in enumerate(links):
            file.write(f"J={number} S={source} E={target} a={acoustic:.3f} l={language:.4f}\n")


def _field(text: str) -> str:
    """Quote a field only where HTK needs it, since other readers of lattices do not understand quotes."""
    text = text.encode(errors="replace").decode()  # a file's name need not be Unicode
    return text if re.fullmatch(r"""[^\s\\"'\x00-\x1f][^\s\\\x00-\x1f]*""", text) else quote(text)
