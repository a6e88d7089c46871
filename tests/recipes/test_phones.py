import pytest

from asrfeat.cli import main
from asrfeat.corpus.demo import read_demo
from asrfeat.corpus.timit import LEE_AND_HON, PHONE_MAP
from asrfeat.formats.trn import read_trn
from tests.small_demo import small_demo

QUICK = "experiment=phones", "model.gaussians=2", "training.updates=1", "decoding.penalty=0", "decoding.lm_weight=5"


def test_there_are_39_classes_and_only_q_has_none():
    assert len(set(LEE_AND_HON.values())) == 39 and PHONE_MAP.keys() - LEE_AND_HON.keys() == {"q"}
    for same in ("aa ao", "ah ax ax-h", "er axr", "ih ix", "n en nx", "sh zh", "h# pau epi pcl gcl"):
        assert len({LEE_AND_HON[label] for label in same.split()}) == 1


@pytest.mark.parametrize("parts", [(), ("frontend=lda", "emission=discrete", "context=trees", "lm=transcripts")])
def test_phones_are_learnt_and_scored_against_the_labels(run_experiment, tmp_path, parts):
    folder, results = run_experiment(*QUICK, small_demo(tmp_path), *parts)
    first = read_demo(tmp_path).test[0]
    labels = [phone.label for phone in first.phone_times if phone.label != "sil"]
    assert list(read_trn(folder / "phones/ref.trn")[first.id]) == labels
    assert results["systems"]["phones"]["error_rate"] < 35


def test_timit_is_folded_and_its_silences_count(corpora, run_experiment):
    folder, results = run_experiment(*QUICK, "corpus=timit", f"corpus.root={corpora / 'timit-sample'}")
    for name in ("ref.trn", "hyp.trn"):
        phones = {phone for own in read_trn(folder / "phones" / name).values() for phone in own}
        assert {"sil", "DX"} <= phones <= set(LEE_AND_HON.values())
    assert results["systems"]["phones"]["error_rate"] < 55  # from six minutes of speech


def test_with_no_labels_the_lexicon_gives_the_phones(corpora, run_experiment):
    folder, results = run_experiment(*QUICK, "corpus=an4", f"corpus.root={corpora / 'an4'}", "model.gaussians=1")
    assert any("the lexicon's" in note for note in results["notes"]) and results["systems"]["phones"]["error_rate"] < 50
    assert ("N", "OW") in map(tuple, read_trn(folder / "phones/ref.trn").values())


def test_a_model_of_words_is_refused(tmp_path, capsys):
    assert main(["run", "experiment=phones", "lm=none", f"hydra.run.dir={tmp_path}"]) == 1
    assert "lm=transcripts" in capsys.readouterr().err
