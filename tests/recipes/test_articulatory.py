import json
import shutil
from itertools import pairwise, product

import numpy as np
import pytest
import soundfile
from hydra import compose, initialize_config_dir

from asrfeat.cli import main
from asrfeat.corpus.demo import DATA, read_demo
from asrfeat.corpus.load import load_corpus
from asrfeat.formats.audio import read_audio
from asrfeat.formats.textgrid import read_textgrid
from asrfeat.formats.trn import read_trn
from asrfeat.frontend.speech import extract
from asrfeat.language.feature_table import ENGLISH, read_feature_table
from asrfeat.runs.configs import CONF
from asrfeat.runs.results import read_results
from asrfeat.runs.storage import load

QUICK = (
    "experiment=articulatory",
    "model.gaussians=1",
    "training.passes=3",
    "training.refit_passes=1",
    "decoding.lm_weight=5",
    "decoding.penalty=0",
)


def small_demo(folder, change=dict):
    """Every fourth utterance of the demo corpus, each passed through `change`."""
    folder.mkdir()
    (folder / "audio").symlink_to(DATA / "audio")
    shutil.copy(DATA / "lexicon.txt", folder)
    rows = [change(json.loads(line)) for line in (DATA / "utterances.jsonl").read_text().splitlines()[::4]]
    (folder / "utterances.jsonl").write_text("\n".join(map(json.dumps, rows)))
    return folder


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return small_demo(tmp_path_factory.mktemp("corpus") / "demo")


@pytest.fixture(scope="module")
def ran(run_experiment, root):
    tiers = "articulatory.tiers=[voicing,type]"
    return run_experiment(*QUICK, f"corpus.root={root}", tiers, "articulatory.constrain=true", "articulatory.told=true")


def test_systems_and_their_tables(ran):
    folder, results = ran
    systems, kinds = results["systems"], ("ci", "cd", "cgd")
    kinds = (*kinds, *(f"{kind}-constrained" for kind in kinds), "told")
    assert set(systems) == {f"{tier}-{kind}" for tier in ("voicing", "type") for kind in kinds}
    assert systems["voicing-ci"]["models"] == 3 < systems["voicing-cd"]["models"] < systems["voicing-cgd"]["models"]
    assert systems["type-cd"]["beam"] is None
    assert systems["voicing-cd"]["frame_accuracy"] > 80
    assert systems["type-cgd"]["gender_accuracy"] > 60
    assert "gender_accuracy" not in systems["type-cd"]
    for tier in ("voicing", "type"):
        assert systems[f"{tier}-cd"]["error_rate"] < systems[f"{tier}-ci"]["error_rate"]
    pairs = {(pair["system"], pair["baseline"]) for pair in results["comparisons"]}
    assert {("type-cd", "type-ci"), ("type-cgd", "type-cd"), ("type-cd-constrained", "type-cd")} <= pairs
    assert results["contradictions"]["ci-constrained"] < results["contradictions"]["ci"]
    assert (folder / "tiers-cd" / "tiers.png").read_bytes().startswith(b"\x89PNG")


def test_the_controls_double_the_gaussians_or_the_models(run_experiment, root):
    chosen = "articulatory.tiers=[type]", "articulatory.systems=[cd,cd2,cgd,cdg]", "model.split_frames=1"
    results = run_experiment(*QUICK, f"corpus.root={root}", *chosen, "training.refit_passes=0")[1]
    cd, cd2, cdg = (results["systems"][f"type-{kind}"] for kind in ("cd", "cd2", "cdg"))
    assert cd2["models"] == cd["models"] and 1.5 < cd2["parameters"] / cd["parameters"] <= 2
    assert cdg["models"] == 2 * cd["models"] - 1  # silence has no gender
    assert cdg["genderless"] == 0
    assert [list(claim["pairs"].values()) for claim in results["claims"]] == [["type-cd"], ["type-cd2"], ["type-cdg"]]


def test_a_tier_that_is_told_the_gender_searches_only_that(ran, root):
    tier, test = load(ran[0] / "type-cgd/model"), read_demo(root).test
    frames, told = extract(tier.frontend, test, tier.sample_rate).frames, read_trn(ran[0] / "type-told/hyp.trn")
    free, right = (
        tier.recognise(frames),
        tier.decoder.state_paths(tier.model.scores(frames), tier.search, [u.gender for u in test]),
    )
    wrong = tier.decoder.state_paths(
        tier.model.scores(frames), tier.search, [{"f": "m", "m": "f"}[u.gender] for u in test]
    )
    assert [own.words for own in right] == [tuple(told[u.id]) for u in test]
    for u, best, a, b in zip(test, free, right, wrong, strict=True):
        assert a.gender == u.gender != b.gender and best.score == max(a.score, b.score) > min(a.score, b.score)


def test_references_have_one_feature_for_each_phone(ran, root):
    table, references = read_feature_table(), read_trn(ran[0] / "type-cd" / "ref.trn")
    assert references == {
        u.id: tuple(table.feature(p.label, "type") for p in u.phone_times) for u in read_demo(root).test
    }


@pytest.mark.parametrize("system", ["cgd", "ci-constrained"])
def test_saved_systems_repeat_the_run(ran, root, system, tmp_path, capsys):
    folder, utterance = ran[0], read_demo(root).test[0]
    expected = {t: read_trn(folder / f"{t}-{system}" / "hyp.trn")[utterance.id] for t in ("voicing", "type")}
    capsys.readouterr()
    assert main(["transcribe", str(folder / f"type-{system}" / "model"), str(utterance.audio)]) == 0
    assert tuple(capsys.readouterr().out.split("\t")[1].split()) == expected["type"]

    model = folder / f"tiers-{system}" / "model"
    assert main(["tiers", str(model), str(utterance.audio), "--out", str(tmp_path)]) == 0
    grid, audio = read_textgrid(tmp_path / f"{utterance.id}.TextGrid"), read_audio(utterance.audio)
    assert {tier: tuple(label for _, _, label in spans) for tier, spans in grid.items()} == expected
    for spans in grid.values():
        assert [start for start, _, _ in spans] == [0, *(end for _, end, _ in spans[:-1])]
        assert spans[-1][1] == pytest.approx(len(audio.samples) / audio.rate)

    assert main(["extract", str(model), str(utterance.audio), "--out", str(tmp_path)]) == 0
    assert np.load(tmp_path / f"{utterance.id}.npy").shape[1] == 39


def test_the_tool_goes_on_after_bad_files(ran, tmp_path, capsys):
    soundfile.write(tmp_path / "short.wav", np.zeros(500), 16000)
    files = [str(path) for path in (tmp_path / "short.wav", tmp_path / "absent.wav", DATA / "audio" / "f01-01.flac")]
    options = ["--out", str(tmp_path / "out"), "--figure", "--merge", "--beam", "80"]
    assert main(["tiers", str(ran[0] / "tiers-cd" / "model"), *files, *options]) == 1
    errors = capsys.readouterr().err
    assert "short.wav: too short" in errors
    assert "absent.wav" in errors
    assert sorted(path.name for path in (tmp_path / "out").glob("[!.]*")) == ["f01-01.TextGrid", "f01-01.png"]
    labels = [label for _, _, label in read_textgrid(tmp_path / "out" / "f01-01.TextGrid")["voicing"]]
    assert all(a != b for a, b in pairwise(labels))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("type-cd", [], "not a set of tiers"),
        ("tiers-cd", ["--span", "2", "1"], "--span 2 1"),
        ("tiers-cd", ["--span", "50", "51"], "before --span"),
        ("tiers-cd", ["--beam", "0"], "must be positive"),
    ],
)
def test_the_tool_names_bad_options(ran, tmp_path, capsys, model, options, message):
    audio = DATA / "audio" / "f01-01.flac"
    assert main(["tiers", str(ran[0] / model / "model"), str(audio), "--out", str(tmp_path), *options]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(("gender", "cause"), [(None, "has no genders"), ("f", "has only the gender 'f'")])
def test_cgd_needs_both_genders(run_experiment, tmp_path, gender, cause):
    root = small_demo(tmp_path / "demo", lambda row: row | {"gender": gender})
    _, results = run_experiment(*QUICK, f"corpus.root={root}", "articulatory.tiers=[voicing]")
    assert list(results["systems"]) == ["voicing-ci", "voicing-cd"]
    assert any(note.startswith("cgd is left out") and note.endswith(cause) for note in results["notes"])


def test_aligned_phones_and_test_labels_reach_no_model(run_experiment, tmp_path, root):
    def other_test(row):
        return row | {"words": row["words"][:0:-1], "gender": "f"} if row["split"] == "test" else row

    options = "phones=aligned", "aligner_gaussians=1", "tiers=[manner]", "systems=[ci,cgd]", "merge=true"
    roots = root, small_demo(tmp_path / "demo", other_test)
    folders = [run_experiment(*QUICK, f"corpus.root={r}", *(f"articulatory.{o}" for o in options))[0] for r in roots]
    references, hypotheses = ([read_trn(f / "manner-ci" / name) for f in folders] for name in ("ref.trn", "hyp.trn"))
    assert references[0] != references[1]
    assert hypotheses[0] == hypotheses[1]
    tuned = [[own["dev_error_rate"] for own in read_results(f)["systems"].values()] for f in folders]
    assert tuned[0] == tuned[1]
    for name in product(("manner-ci", "manner-cgd"), ("hyp.trn", "model/system.json", "model/tensors.safetensors")):
        assert folders[0].joinpath(*name).read_bytes() == folders[1].joinpath(*name).read_bytes(), name
    assert load(folders[0] / "manner-ci" / "model").merge
    for features in (*references[0].values(), *hypotheses[0].values()):
        assert all(a != b for a, b in pairwise(features))
    assert json.loads((folders[0] / "results.json").read_text())["systems"]["manner-ci"]["accuracy"] > 70


@pytest.mark.parametrize(
    ("edit", "override", "message"),
    [
        (("\nOY ", "\nOI "), "articulatory.phones=labels", "lacks the phone(s) 'OY' (in "),
        (("\nOY ", "\nOI "), "articulatory.phones=aligned", "lacks the phone(s) 'OY' (in the word "),
        (("\nOY ", "\nOY extra "), "seed=0", "the phone 'OY' has 7 features, but there are 6 tiers"),
        (("", ""), "articulatory.tiers=[voice]", "unknown tier 'voice' (did you mean voicing?)"),
        (("", ""), "articulatory.systems=[gd]", "articulatory.systems"),
    ],
)
def test_faults_stop_the_run_before_any_audio_is_read(tmp_path, capsys, edit, override, message):
    (table := tmp_path / "my table.txt").write_text(ENGLISH.read_text().replace(*edit))
    (small_demo(tmp_path / "demo") / "audio").unlink()
    paths = f"corpus.root={tmp_path / 'demo'}", f"articulatory.table={table}", f"hydra.run.dir={tmp_path / 'out'}"
    assert main(["run", *QUICK, *paths, override]) == 1
    assert message in capsys.readouterr().err


def test_full_timit_has_the_papers_split(tmp_path):
    files = {"doc/timitdic.txt": "go  /g ow1/"}
    sentences = ["sa1", "sa2", *(f"sx{n}" for n in range(8))]
    for split, speakers in (("train", 6), ("test", 3)):
        for speaker in (f"{split}/dr1/{'fmm'[n % 3]}{split[1]}{n:03}" for n in range(speakers)):
            files |= {f"{speaker}/{sentence}.wrd": "0 800 go" for sentence in sentences}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    with initialize_config_dir(str(CONF), version_base="1.3"):
        options = compose("config", ["experiment=articulatory", "corpus=timit"]).corpus
    corpus = load_corpus(**{**options, "root": tmp_path})
    # All ten sentences of a training speaker and eight of a test speaker: 4,620 and 1,344 in the real corpus.
    assert (len(corpus.train + corpus.dev), len(corpus.test)) == (6 * 10, 3 * 8)


def test_a_dev_speaker_of_unknown_gender_can_join_the_training(run_experiment, tmp_path):
    root = small_demo(tmp_path / "demo", lambda row: row | {"gender": None} if row["split"] == "dev" else row)
    options = "articulatory.tiers=[voicing]", "articulatory.systems=[cgd]", "training.start=labels"
    _, results = run_experiment(*QUICK, f"corpus.root={root}", *options)
    assert results["systems"]["voicing-cgd"]["gender_accuracy"] > 60
    assert results["skipped"]["dev"] == {}
