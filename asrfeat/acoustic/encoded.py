"""Running a network's body once, for work that scores the same speech several times."""

from jaxtyping import Float
from torch import Tensor

from asrfeat.acoustic.scorer import Scorer


def has_body(scorer: Scorer) -> bool:
    return type(scorer).encode is not Scorer.encode


class AfterEncoding(Scorer):
    """Gives the scores of another scorer, from frames that have been through its `encode`."""

    def __init__(self, scorer: Scorer) -> None:
        super().__init__()
        self.scorer, self.usual_misfit = scorer, scorer.usual_misfit

    @property
    def pdfs(self) -> int:
        return self.scorer.pdfs

    def forward(self, features: Float[Tensor, "frames dim"]) -> Float[Tensor, "frames pdfs"]:
        return self.scorer(features)
