"""The aligner scores the same stretch of speech several times, so it runs a network's body once, ahead of that."""

from asrfeat.acoustic.encoded import AfterEncoding, has_body
from asrfeat.acoustic.scorer import Scorer
from asrfeat.frontend.base import Chain, FrontEnd
from asrfeat.frontend.frames import Frames
from asrfeat.systems.system import System


def framewise(system: System) -> System:
    """The same system, with a frame of features for each frame of scores."""
    scorer = system.model.emission
    if not has_body(scorer):
        return system
    frontend = Chain([system.frontend, _Encoding(scorer)])
    model = system.model.replace(emission=AfterEncoding(scorer))
    return System(system.sample_rate, frontend, model, system.lexicon, system.pauses, system.search)


class _Encoding(FrontEnd):
    def __init__(self, scorer: Scorer) -> None:
        super().__init__()
        self.scorer = scorer

    def forward(self, frames: Frames) -> Frames:
        return self.scorer.encode(frames)
