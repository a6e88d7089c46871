"""The articulatory features that a set of tiers hears in recordings."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import torch

from asrfeat.alignment.aligner import is_narrow
from asrfeat.api.recordings import Recordings
from asrfeat.corpus.records import Interval, Utterance
from asrfeat.errors import InputError
from asrfeat.frontend.silences import Shortener
from asrfeat.hmm.topology import SILENCE
from asrfeat.runs.storage import DESCRIPTION, load, located
from asrfeat.systems.tiers import Extractor, merged, timed

Tiers = dict[str, list[Interval]]


class TierRecogniser:
    """A saved set of tiers. `english` has others for the audio that has only the telephone band.

    Args:
        model: "english", "universal", or a folder.
        device: where the scores are computed.
        beam: replaces the tiers' own.
    """

    def __init__(self, model: Path | str, device: torch.device, beam: float | None = None) -> None:
        self.device, self.beam = device, beam
        self._wide_folder = located(model, "tiers")
        narrow = located(model, "narrowband-tiers")
        self._narrow_folder = narrow if (narrow / DESCRIPTION).exists() else self._wide_folder
        self._wide = self._extractor(self._wide_folder)

    def recognised(self, recordings: Recordings, merge: bool) -> Iterator[tuple[Utterance, Tiers | InputError, int]]:
        """Each utterance with its tiers or its error, and the sample rate that it was heard at."""
        by_id = {utterance.id: utterance for utterance in recordings.utterances}
        for extractor, part in self._by_band(recordings):
            rate = extractor.sample_rate
            shortener = Shortener(part.read)
            for speech in part.through(extractor.frontend, rate, self.device, shortener):
                yield from ((by_id[name], InputError(cause), rate) for name, cause in speech.skipped.items())
                found = extractor.tiers_of(speech.frames) if speech else {}
                for row, utterance in enumerate(speech.utterances):
                    if not all(hypotheses[row].found for hypotheses in found.values()):
                        yield utterance, InputError(f"{utterance.audio}: too short for any path of the graph"), rate
                        continue
                    duration = len(part.read(utterance, rate)) / rate
                    cuts = shortener.cuts[utterance.id]
                    tiers = {}
                    for tier, hypotheses in found.items():
                        spans = timed(hypotheses[row], duration - cuts.seconds, merge)
                        restored = cuts.restored_tier([Interval(*span) for span in spans], duration, SILENCE)
                        tiers[tier] = [Interval(*span) for span in merged(restored, SILENCE)]
                    yield utterance, tiers, rate

    def _by_band(self, recordings: Recordings) -> Iterator[tuple[Extractor, Recordings]]:
        rate = self._wide.sample_rate
        narrow = set()
        for utterance in recordings.utterances if self._narrow_folder != self._wide_folder else ():
            with suppress(InputError):  # an unreadable file is reported when it is decoded
                if is_narrow(recordings.read(utterance, rate), rate):
                    narrow.add(utterance.id)
        if rest := [u for u in recordings.utterances if u.id not in narrow]:
            yield self._wide, replace(recordings, utterances=rest)
        if narrow:
            narrowband = [u for u in recordings.utterances if u.id in narrow]
            yield self._extractor(self._narrow_folder), replace(recordings, utterances=narrowband)

    def _extractor(self, folder: Path) -> Extractor:
        saved = load(folder, self.device)
        if not isinstance(saved, Extractor):
            raise InputError(
                f"{folder}: holds a saved {getattr(saved, 'kind', 'value')}, not a set of tiers; "
                "experiment=articulatory saves those in OUT/tiers-<system>/model"
            )
        return saved if self.beam is None else saved.with_beam(self.beam)
