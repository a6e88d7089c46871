"""The pronunciations that letter-to-sound guessed, as a dictionary that a user can correct and pass back."""

from itertools import count
from pathlib import Path

from asrfeat.formats.atomic import atomic_file
from asrfeat.formats.outputs import Outputs
from asrfeat.language.lexicon import Lexicon
from asrfeat.phonetics.stress import Stress

STEM, SUFFIX = "guessed", ".dict"


def write_guesses(outputs: Outputs, guesses: Lexicon, stress: Stress | None, given: Path | None) -> None:
    """A dictionary that has been corrected, or is the `given` one, stays where it is. The new one then has a number."""
    if not guesses:
        return

    def is_free(name: str) -> bool:
        path = outputs.folder / name
        return not path.exists() or (outputs.is_own(name) and not (given and path.samefile(given)))

    name = next(filter(is_free, (f"{STEM}-{n}{SUFFIX}" if n > 1 else STEM + SUFFIX for n in count(1))))
    with atomic_file(outputs.path(name)) as file:
        for word in sorted(guesses):
            for phones, _ in guesses[word]:
                print(word, " ".join(stress.marked([word], phones) if stress else phones), sep="\t", file=file)
    print(f"{len(guesses)} guessed pronunciation(s) are in {outputs.folder / name}; correct them, and give --lexicon")
