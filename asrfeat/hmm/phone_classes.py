"""Dividing phones into classes, given their discrete models and the codeword counts of those."""

import logging
from collections.abc import Sequence

from jaxtyping import Float
from torch import Tensor

from asrfeat.hmm.clustering import cluster, entropy_difference
from asrfeat.hmm.model import AcousticModel
from asrfeat.hmm.triphones import model_counts
from asrfeat.language.arpabet import without_stress

log = logging.getLogger(__name__)


def classes_by_clustering(
    model: AcousticModel, counts: Float[Tensor, "pdfs streams codewords"], classes: int
) -> list[list[str]]:
    if len(model.hmms) < classes:
        log.warning("there are only %d units, so there are that many classes and not %d", len(model.hmms), classes)
    labels = cluster(model_counts(model, counts, model.hmms), classes)
    labelled = list(zip(model.hmms, labels, strict=True))
    return [[unit for unit, label in labelled if label == number] for number in range(labels.max() + 1)]


def classes_by_rule(
    model: AcousticModel, counts: Float[Tensor, "pdfs streams codewords"], rules: Sequence[Sequence[str]]
) -> list[list[str]]:
    """The model's units in each of the listed classes that has any. An unlisted unit joins the nearest class.

    ARPAbet is matched whatever its letter case and stress marks.
    """
    listed = {phone: number for number, phones in enumerate(rules) for phone in phones}
    rule_of = {unit: listed.get(unit, listed.get(without_stress(unit).upper())) for unit in model.hmms}
    classes = [[unit for unit, rule in rule_of.items() if rule == number] for number in range(len(rules))]
    classes = [units for units in classes if units]
    if unlisted := [unit for unit, rule in rule_of.items() if rule is None]:
        log.warning("no rule gives a class to %s, so each joins the class that it is nearest to", ", ".join(unlisted))
        if not classes:
            return [unlisted]
        pooled = [model_counts(model, counts, units).sum(0) for units in classes]
        for unit, unit_counts in zip(unlisted, model_counts(model, counts, unlisted), strict=True):
            losses = [entropy_difference(unit_counts, class_counts) for class_counts in pooled]
            classes[losses.index(min(losses))].append(unit)
    return classes
