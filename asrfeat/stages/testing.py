"""Decoding and scoring the test set. No other part of a run reads the test transcripts for its words."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

from asrfeat.errors import InputError
from asrfeat.formats.trn import write_trn
from asrfeat.frontend.speech import Speech
from asrfeat.language.matching import without_fillers
from asrfeat.runs.run import Run
from asrfeat.scoring.scored import ENOUGH_SPEAKERS, score
from asrfeat.search.hypothesis import Hypothesis
from asrfeat.systems.system import System

log = logging.getLogger(__name__)
References = Mapping[str, Sequence[str]]  # utterance id: tokens


def decode_and_score(
    run: Run,
    name: str,
    system: System,
    test: Speech,
    references: References | None = None,
    *,
    written: Callable[[Hypothesis], Sequence[str]] = attrgetter("words"),
    hypotheses: list[Hypothesis] | None = None,
    **details: Any,
) -> list[Hypothesis]:
    """Score a system on the test set, and save it.

    Args:
        references: by default the test transcripts.
        written: the tokens of a hypothesis that are scored.
        hypotheses: the system's, where the recipe has decoded the test set already.
        details: go into results.json.
    """
    if hypotheses is None:
        with run.results.timed("decode"):
            hypotheses = system.recognise(test.frames)
    outcomes = test.frames.all_gather([(written(found), found.found, found.retried) for found in hypotheses])
    pairs = list(zip(test.outline.utterances, outcomes, strict=True))
    lost = {u.id: f"{u.audio}: too short for any path of the graph" for u, (_, found, _) in pairs if not found}
    run.skip("test", test.outline.skipped | lost)
    details |= {
        "parameters": system.parameter_count,
        "models": len(system.model.hmms),
        "scale": system.model.scale,
        **system.search.details(),
        "retried": sum(retried for *_, retried in outcomes),
    }
    score_words(run, name, {u.id: words for u, (words, *_) in pairs}, references, **details)
    run.save(name, system)
    return hypotheses


def score_words(run: Run, name: str, words: References, references: References | None = None, **details: Any) -> None:
    """Score against the test transcripts, unless other references are given. What is missing counts as deleted."""
    unknown_words = None
    if references is None:
        references = _transcripts(run)
        unknown_words = _note_unknown_words(run, references)
    references = {utterance: without_fillers(tokens) for utterance, tokens in references.items()}
    if not any(references.values()):
        raise InputError("no test utterance has a transcript, so nothing can be scored")
    said = {
        utterance: without_fillers(words.get(utterance, ())) if tokens else ()
        for utterance, tokens in references.items()
    }
    write_trn(run.folder / name / "ref.trn", references)
    write_trn(run.folder / name / "hyp.trn", said)
    speaker_of = {u.id: u.speaker for u in run.corpus.test}
    details |= _resampling(run, name, list(references), speaker_of)
    speakers = {key: speaker_of.get(run.results.copies.get(key, key), key) for key in references}
    run.results.add_scored(name, score(references, said, speakers), unknown_words, **details)
    log.info("%s: %.1f%% errors", name, run.results.systems[name]["error_rate"])


def _resampling(run: Run, name: str, scored: list[str], speaker_of: Mapping[str, str]) -> dict[str, str]:
    """Speakers, where there are enough for an interval. Otherwise utterances, each with its noisy copies."""
    originals = [run.results.copies.get(utterance, utterance) for utterance in scored]
    speakers = [speaker_of.get(utterance, utterance) for utterance in originals]
    in_other_folds = {u.speaker for u in run.corpus.train + run.corpus.dev if run.folds > 1 and u.speed == 1}
    if speaker_of.keys() >= set(originals) and len({*speakers, *in_other_folds}) >= ENOUGH_SPEAKERS:
        run.results.groups[name] = speakers
        return {"resampled": "speakers"}
    if originals != scored:
        run.results.groups[name] = originals
    return {}


def _transcripts(run: Run) -> References:
    test = [replace(u, words=without_fillers(u.words)) for u in run.corpus.test]
    run.skip("test", {u.id: f"{u.audio}: the transcript is empty" for u in test if not u.words})
    return {u.id: u.words for u in test}


def _note_unknown_words(run: Run, references: References) -> int:
    vocabulary = run.language.vocabulary
    unknown = [(word, name) for name, words in references.items() for word in words if word not in vocabulary]
    if unknown:
        named = ", ".join(f"{word} ({where})" for word, where in unknown[:5]) + ", ..." * (len(unknown) > 5)
        run.note(f"{len(unknown)} test words have no pronunciation in the vocabulary, and count as errors: {named}")
    return len(unknown)
