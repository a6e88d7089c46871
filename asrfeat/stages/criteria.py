"""The options of the `criterion` group. Each gives a network its HMMs, its loss and its supervision."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from annotated_types import Ge, Gt

from asrfeat.errors import unknown
from asrfeat.frontend.speech import Speech
from asrfeat.hmm.acceptor import Acceptor, Pauses
from asrfeat.hmm.context import Independent
from asrfeat.hmm.ctc import ctc_model, ctc_pauses, unambiguous_pauses
from asrfeat.hmm.examples import transcript_fault
from asrfeat.hmm.flat_start import OPTIONAL_SILENCES, ReadingsNgram, Transcripts, sampled_readings, with_biphones
from asrfeat.hmm.low_rate import Numerators, Phones, denominator, phone_ngram, placeholder, untrained_model
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE
from asrfeat.hmm.trees import Seen, grow_trees, with_trees
from asrfeat.kernels.mmi import LatticeFreeMmi
from asrfeat.kernels.ragged import offsets
from asrfeat.nets.bodies import Body
from asrfeat.nets.criteria import Criterion, CrossEntropy, Ctc, Mmi, Supervised
from asrfeat.runs.features import Features
from asrfeat.runs.run import Run
from asrfeat.runs.settings import build
from asrfeat.stages.monophones import PAUSES
from asrfeat.stages.options import Materials
from asrfeat.stages.sizes import tied_states

Count = Annotated[int, Ge(1)]
Weight = Annotated[float, Ge(0)]
MIN_FRAMES = 100  # in a tied state


class Objective(NamedTuple):
    """What a network is trained for.

    Attributes:
        hmms: whose pdfs are the network's outputs.
        pauses: where silence may stand in recognition.
    """

    hmms: AcousticModel
    criterion: Criterion
    train: Supervised
    dev: Supervised
    pauses: Pauses = PAUSES


class CriterionOption:
    """An option of the `criterion` group.

    Attributes:
        aligned: whether it learns from a Gaussian system's alignment, which lets speech be cut into chunks.
    """

    aligned = False

    def objective(self, materials: Materials, features: Features, body: Body) -> Objective:
        """`features` are those that the body takes."""
        raise NotImplementedError


@dataclass(frozen=True)
class _MmiSettings:
    order: Literal[2, 3, 4, "auto"]
    histories: Annotated[int, Ge(0)]
    leak: Weight
    l2: Weight
    cross_entropy: Weight

    def order_in(self, run: Run) -> int:
        usual = run.preset.denominator_order if run.language.settings else 2
        return usual if self.order == "auto" else self.order

    def mmi(self, hmms: AcousticModel, ngram: Acceptor, chunks: bool) -> Mmi:
        return Mmi(LatticeFreeMmi(denominator(hmms, ngram), self.leak, chunks, self.l2, self.cross_entropy))


@dataclass(frozen=True)
class FrameByFrame(CriterionOption):
    """conf/criterion/cross_entropy.yaml."""

    aligned = True
    states: Count | Literal["auto"]

    def objective(self, materials: Materials, features: Features, body: Body) -> Objective:
        return self._aligned_objective(materials, features, body, 0.0)[0]

    def _aligned_objective(
        self, materials: Materials, features: Features, body: Body, tolerance: float
    ) -> tuple[Objective, Phones]:
        """With the training phones of all ranks. `tolerance` is in seconds."""
        teacher = materials.teacher
        hmms = self._hmms(materials)

        def supervised(phones: Phones, speech: Speech) -> Supervised:
            frames = round(tolerance * speech.frames.rate, 6)
            return Supervised(speech.frames, Numerators(phones, phones.pdfs(hmms), frames, body.stride))

        old = teacher.features
        train = teacher.aligned.phones(offsets(old.train.frames.lengths)).moved(old.train, features.train)
        dev = teacher.dev_aligned.phones(offsets(old.dev.frames.lengths)).moved(old.dev, features.dev)
        objective = Objective(hmms, CrossEntropy(), supervised(train, features.train), supervised(dev, features.dev))
        return objective, Phones.joined(features.train.frames.all_gather([train]))

    def _hmms(self, materials: Materials) -> AcousticModel:
        """Its trees never ask about the next phone, which keeps a denominator small."""
        run, speech = materials.run, materials.features.train
        phones = run.corpus.lexicon.phones
        plain = untrained_model(phones, run.device)
        if isinstance(materials.teacher.model.context, Independent):
            return plain
        aligned = materials.teacher.at_rate_of(materials.features).aligned
        cases = aligned.cases
        keys = np.column_stack([cases.left, 0 * cases.right, cases.unit, cases.position.clip(max=1), cases.place])
        seen = Seen(aligned.names, *aligned.moments(speech.frames, keys))
        units = {phone: 2 for phone in phones if phone not in (SILENCE, SHORT_PAUSE)}
        states = tied_states(speech) // 2 if self.states == "auto" else self.states
        return with_trees(plain, grow_trees(seen, units, states, MIN_FRAMES))


@dataclass(frozen=True)
class AlignedMmi(_MmiSettings, FrameByFrame):
    """conf/criterion/lfmmi.yaml."""

    tolerance: Weight

    def objective(self, materials: Materials, features: Features, body: Body) -> Objective:
        objective, phones = self._aligned_objective(materials, features, body, self.tolerance)
        ngram = phone_ngram(phones, self.order_in(materials.run), self.histories)
        return objective._replace(criterion=self.mmi(objective.hmms, ngram, chunks=True))


@dataclass(frozen=True)
class _FromTranscripts(CriterionOption):
    longest: Annotated[float, Gt(0)]

    def _supervised(
        self,
        run: Run,
        features: Features,
        body: Body,
        hmms: AcousticModel,
        pauses: Pauses,
        ngram: ReadingsNgram | None = None,
    ) -> tuple[Supervised, Supervised]:
        """Train and dev. The utterances that cannot be learnt from are named."""
        both = []
        for split, speech in (("train", features.train), ("dev", features.dev)):
            faults = self._faults(run, speech, body)
            run.skip(split, dict(speech.frames.all_gather(list(faults.items()))))
            texts = [utterance.words for utterance in speech.utterances]
            usable = np.flatnonzero([utterance.id not in faults for utterance in speech.utterances])
            both.append(Supervised(speech.frames, Transcripts(hmms, run.corpus.lexicon, pauses, texts, usable, ngram)))
        return both[0], both[1]

    def _faults(self, run: Run, speech: Speech, body: Body) -> dict[str, str]:
        lexicon = run.corpus.lexicon
        faults = {}
        for utterance, length in zip(speech.utterances, speech.frames.lengths.tolist(), strict=True):
            seconds = length / speech.frames.rate
            if fault := transcript_fault(utterance, lexicon):
                faults[utterance.id] = fault
            elif seconds > self.longest:
                faults[utterance.id] = (
                    f"{utterance.audio}: lasts {seconds:.0f} s, past criterion.longest={self.longest:g}"
                )
            else:
                phones = sum(min(len(variant.phones) for variant in lexicon[word]) for word in utterance.words)
                if phones > (outputs := length // body.stride):
                    faults[utterance.id] = (
                        f"{utterance.audio}: has {phones} phones, and only {outputs} frames of scores"
                    )
        return faults


@dataclass(frozen=True)
class FlatMmi(_MmiSettings, _FromTranscripts):
    """conf/criterion/flat_mmi.yaml."""

    min_count: Count | None

    def objective(self, materials: Materials, features: Features, body: Body) -> Objective:
        run, lexicon = materials.run, materials.run.corpus.lexicon
        utterances = sorted(features.train.outline.utterances, key=lambda utterance: utterance.id)
        readings = sampled_readings([u.words for u in utterances if not transcript_fault(u, lexicon)], lexicon)
        hmms = untrained_model(lexicon.phones, run.device)
        if self.min_count:
            hmms = with_biphones(hmms, readings, self.min_count)
        ngram = ReadingsNgram(readings, self.order_in(run), self.histories)
        train, dev = self._supervised(run, features, body, hmms, OPTIONAL_SILENCES, ngram)
        return Objective(hmms, self.mmi(hmms, ngram.acceptor, chunks=False), train, dev)


@dataclass(frozen=True)
class Connectionist(_FromTranscripts):
    """conf/criterion/ctc.yaml."""

    delimiter: bool
    open_vocabulary: bool

    def objective(self, materials: Materials, features: Features, body: Body) -> Objective:
        run = materials.run
        units = [phone for phone in run.corpus.lexicon.phones if phone not in (SILENCE, SHORT_PAUSE)]
        units += [SHORT_PAUSE] * self.delimiter
        labels = {unit: column for column, unit in enumerate(units, 1)}
        hmms = ctc_model(labels, 0, placeholder(1 + len(labels), run.device), run.device)
        train, dev = self._supervised(run, features, body, hmms, unambiguous_pauses(self.delimiter))
        return Objective(hmms, Ctc(), train, dev, ctc_pauses(self.delimiter))


CRITERIA = {"lfmmi": AlignedMmi, "flat_mmi": FlatMmi, "ctc": Connectionist, "cross_entropy": FrameByFrame}


def build_criterion(values: Mapping[str, Any], key: str) -> CriterionOption:
    if (kind := str(values.get("kind"))) not in CRITERIA:
        raise unknown(f"{key}.kind", kind, CRITERIA)
    return build(CRITERIA[kind], {name: value for name, value in values.items() if name != "kind"}, key)
