"""The model `universal`, or one that was adapted from it, with the source of its pronunciations."""

from collections.abc import Sequence
from pathlib import Path

import torch

from asrfeat.alignment.pronouncing import pronouncing
from asrfeat.alignment.universal import UniversalAligner
from asrfeat.api.pronunciations import Pronunciations
from asrfeat.api.recogniser import Each, Pronouncing, Recogniser
from asrfeat.api.recordings import Recordings
from asrfeat.api.transcript import Transcript
from asrfeat.corpus.records import Utterance
from asrfeat.corpus.vocabulary import tokens_of, words_of
from asrfeat.errors import InputError
from asrfeat.language.ipa_files import read_ipa_lexicon
from asrfeat.language.matching import Tokens


class UniversalRecogniser(Recogniser):
    saved: UniversalAligner

    def __init__(
        self, saved: UniversalAligner, device: torch.device, hotword_weight: float, pronunciations: Pronunciations
    ) -> None:
        super().__init__(saved, device, hotword_weight)
        self.pronunciations = pronunciations

    def _tokens(self, texts: Sequence[str]) -> list[Tokens]:
        return self.pronunciations.tokens(texts, self.saved.lexicon)

    def _with_pronunciations(self, path: Path, encoding: str | None = None) -> "UniversalRecogniser":
        system = with_ipa_lexicon(self.saved, path, encoding)
        return UniversalRecogniser(system, self.device, self.hotword_weight, self.pronunciations)

    def _pronouncing(self, utterances: Sequence[Utterance]) -> Pronouncing:
        lexicon, guesses, unread = self.pronunciations.completed(self.saved.lexicon, utterances)
        words = words_of(utterances)
        unread = {word: cause for word, cause in unread.items() if word in words}
        if not lexicon:
            raise InputError("\n".join(["no word of the texts has a pronunciation", *list(unread.values())[:10]]))
        system = pronouncing(self.saved.replace(lexicon=lexicon), words - unread.keys(), tokens_of(utterances))
        return Pronouncing(system, guesses, unread)

    def _transcribed(self, recordings: Recordings) -> Each[Transcript]:
        if not self.saved.lexicon:
            raise InputError("universal knows no words; to transcribe with it, give a lexicon in IPA")
        return super()._transcribed(recordings)


def with_ipa_lexicon(system: UniversalAligner, path: Path, encoding: str | None = None) -> UniversalAligner:
    return system.replace(lexicon=system.lexicon.updated(read_ipa_lexicon(path.expanduser(), encoding)))
