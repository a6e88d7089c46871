"""The paper's closing suggestion: tiers that constrain each other."""

from functools import cache, partial

from asrfeat.frontend.speech import Speech
from asrfeat.recipes.articulatory.measures import Scoreboard
from asrfeat.scoring.errors import count_errors, total
from asrfeat.systems.tiers import ConstrainedTier, Extractor

STRICTNESS = (0.0, 0.25, 0.5, 1.0, 2.0, 8.0)  # log-likelihood a frame, from no constraint to a nearly absolute one


def constrain(scoreboard: Scoreboard, system: str, tuned: Extractor, final: Extractor, dev: Speech) -> None:
    """Choose each tier's strictness with `tuned`, which was not trained on dev, and score `final` with it."""
    run, name = scoreboard.run, f"{system}-constrained"
    dev = dev.select([row for row, u in enumerate(dev.utterances) if u.id in scoreboard.transcriptions.phones])
    with run.results.timed("decode"):
        first = tuned.independent(dev.frames)

        @cache
        def dev_error_rate(tier: str, strictness: float) -> float:
            references = [scoreboard.transcriptions.of(u, tier).words for u in dev.utterances]
            found = tuned.constrained(tier, dev.frames, first, strictness)
            return total(count_errors(references, [hypothesis.words for hypothesis in found])).error_rate

        final = final.replace(strictness={tier: min(STRICTNESS, key=partial(dev_error_rate, tier)) for tier in first})
        for tier, strictness in final.strictness.items():
            found = final.constrained(tier, scoreboard.test.frames, scoreboard.recognised[system], strictness)
            scoreboard.score(
                name, final[tier], found, dev_error_rate=dev_error_rate(tier, strictness), strictness=strictness
            )
            run.save(f"{tier}-{name}", ConstrainedTier(final, tier))
    scoreboard.keep(name, final)
