"""The table of phonetic features for a run's phones: the user's, the English one, or PanPhon's for phones in IPA."""

from pathlib import Path

from asrfeat.corpus.vocabulary import reference_lexicon
from asrfeat.errors import InputError
from asrfeat.language import feature_table, spe
from asrfeat.language.arpabet import is_arpabet_set
from asrfeat.language.ipa import is_ipa, is_several
from asrfeat.language.ipa_tables import ipa_feature_table, ipa_spe_table
from asrfeat.language.rules import rule_of
from asrfeat.runs.run import Run


def tier_table(run: Run, path: Path | None) -> feature_table.FeatureTable:
    if path is None and _has_ipa(run):
        return ipa_feature_table(_every_phone(run))
    return feature_table.read_feature_table(path.expanduser() if path else feature_table.ENGLISH)


def spe_table(run: Run, path: Path | None) -> spe.SpeTable:
    """It has a row for each phone of the lexicon, or else it raises."""
    if path is None and _has_ipa(run):
        return ipa_spe_table(_every_phone(run), run.corpus.lexicon.phones)
    table = spe.read_spe_table(path or spe.ENGLISH)
    table.vectors(run.corpus.lexicon.phones)
    return table


def _has_ipa(run: Run) -> bool:
    """Letters and the Spanish units are IPA symbols too, but stand for other sounds."""
    lexicon = run.corpus.lexicon
    if is_arpabet_set(lexicon.phones) or not is_ipa(lexicon.phones):
        return False
    if run.config["corpus"].get("lexicon") == "letters" or (rule_of(lexicon) or "").startswith("spanish"):
        return False
    if words := [phone for phone in lexicon.phones if is_several(phone)]:
        raise InputError(f"'{words[0]}' is several phones; put spaces between those of the lexicon")
    run.note("the phones are taken for IPA, and their features are PanPhon's")
    return True


def _every_phone(run: Run) -> list[str]:
    """With those that only the references or the corpus's labels have."""
    corpus = run.corpus
    labels = {phone.label for u in corpus.train + corpus.dev + corpus.test for phone in u.phone_times or ()}
    phones = {*reference_lexicon(corpus).phones, *corpus.lexicon.phones, *(labels - corpus.phone_map.keys())}
    return sorted(phone for phone in phones if is_ipa([phone]))
