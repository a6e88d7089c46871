"""experiment=custom and experiment=combined, on a cut of the demo corpus."""

import json
import re
from itertools import combinations, product
from pathlib import Path

import pytest
import torch

import asrfeat
from asrfeat.cli import main
from asrfeat.corpus.load import load_corpus
from asrfeat.errors import InputError
from asrfeat.formats.trn import read_trn
from asrfeat.frontend.pretrained import Pretrained
from asrfeat.frontend.speech import extract
from asrfeat.runs.composing import composed
from asrfeat.runs.configs import groups
from asrfeat.runs.run import Run
from asrfeat.runs.storage import load
from asrfeat.stages.assembly import assemble
from asrfeat.stages.emissions import GmmTrainer
from tests.small_demo import small_demo

FRONTENDS, EMISSIONS, CONTEXTS = (list(groups()[name]) for name in ("frontend", "emission", "context"))
FRONTENDS.remove("mfcc0")  # to the other parts it is mfcc; test_hosts.py trains on it
EMISSIONS.remove("bmmi")  # to the other parts it is gmm
SPECTRAL, ENCODER = ("bark", "fbank", "ff"), "facebook/wav2vec2-base-960h"
QUICK = ("model.gaussians=2", "training.updates=1", "training.refit_passes=0", "decoding.penalty=-15")
QUICK += ("tandem.band_descent.epochs=2", "tandem.band_descent.epoch_size=40000", "tandem.descent.batch_size=128")
SMALLER = {
    "discrete": ["emission.codewords=32", "decoding.penalty=-50"],  # about -15 on the tables' own scale
    "semicontinuous": ["emission.codewords=32"],
    "hmm2": ["emission.gaussians=1"],
    "hybrid": [
        "emission.hidden=48",
        "emission.bottleneck=24",
        "emission.steps=[1,2]",
        "emission.descent.batch_size=8",
        "emission.descent.epochs=5",
        "emission.descent.learning_rate=0.02",
    ],
    "lfmmi": [
        "emission.networks.tdnnf={hidden:48,bottleneck:16,layers:2,width:32,dropout:0}",
        "emission.descent={batch_size:4,learning_rate:0.02,epochs:6}",
    ],
    "shared": ["emission.min_count=1"],
    "backoff": ["context.threshold=10"],
    "gender": ["context.threshold=10"],
    "generalised": ["context.codewords=32", "context.clusters=60"],
    "trees": ["context.min_frames=40"],
    "segmentation": ["learnt.segmentation.gaussians=1"],
    "spe": ["learnt.spe.descent.epochs=2"],
    "ssl": ["learnt.ssl.layer=1"],
}
TRIPLES = [
    (frontend, emission, CONTEXTS[(i + j) % len(CONTEXTS)])
    for (i, frontend), (j, emission) in product(enumerate(FRONTENDS), enumerate(EMISSIONS))
    if emission != "hmm2" or frontend in SPECTRAL
]
REFUSED = {(frontend, "hmm2") for frontend in FRONTENDS if frontend not in SPECTRAL}
for _context in CONTEXTS:  # what the refusals leave uncovered
    if not any(triple[1:] == ("hmm2", _context) for triple in TRIPLES):
        TRIPLES.append(("ff", "hmm2", _context))
    TRIPLES += [(f, "gmm", _context) for f in FRONTENDS if not any(t[::2] == (f, _context) for t in TRIPLES)]
_, *_lines = Path(__file__).with_name("custom_error_rates.txt").read_text().splitlines()
MEASURED = {tuple(parts): float(rate) for *parts, rate in map(str.split, _lines)}
MARGIN = 10  # points, or five of the 53 words: another processor's rounding has moved a case by four


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    return small_demo(tmp_path_factory.mktemp("demo"))


@pytest.fixture(scope="module")
def encoder():
    pytest.importorskip("transformers")
    hub = pytest.importorskip("huggingface_hub")
    try:
        hub.hf_hub_download(ENCODER, "model.safetensors")
    except hub.errors.LocalEntryNotFoundError as error:
        pytest.skip(f"{ENCODER} cannot be downloaded: {error}")
    return Pretrained(ENCODER, 1).loaded(torch.device("cpu"))


def repeats_from_audio(folder, name, corpus):
    system, test = load(folder / name / "model"), load_corpus("demo", root=Path(corpus.partition("=")[2])).test
    found = system.recognise(extract(system.frontend, test, system.sample_rate).frames)
    said = read_trn(folder / name / "hyp.trn")
    return [list(hypothesis.words) for hypothesis in found] == [list(said[utterance.id]) for utterance in test]


def test_the_triples_hold_every_pair():
    covered = {pair for triple in TRIPLES for pair in combinations(triple, 2)} | REFUSED
    assert covered == {pair for a, b in combinations((FRONTENDS, EMISSIONS, CONTEXTS), 2) for pair in product(a, b)}


@pytest.mark.parametrize(("frontend", "emission", "context"), TRIPLES)
def test_every_pair_learns_and_saves(tmp_path, corpus, request, monkeypatch, frontend, emission, context):
    monkeypatch.setattr("asrfeat.runs.report.write_report", str)  # it would take longer than many of the runs
    if frontend == "ssl":
        request.getfixturevalue("encoder")
    chosen = f"frontend={frontend}", f"emission={emission}", f"context={context}"
    smaller = [override for name in (frontend, emission, context) for override in SMALLER.get(name, [])]
    folder, results = tmp_path, asrfeat.run("custom", out=tmp_path, overrides=[corpus, *chosen, *QUICK, *smaller])
    assert results["systems"]["custom"]["error_rate"] < MEASURED[frontend, emission, context] + MARGIN
    assert load(folder / "custom/model").model.emission.kind == (
        "network" if emission in ("hybrid", "lfmmi") else emission
    )
    assert repeats_from_audio(folder, "custom", corpus)


def test_boosted_mmi_moves_the_gaussians_and_no_refit_undoes_it(tmp_path, corpus, monkeypatch):
    monkeypatch.setattr("asrfeat.stages.evaluation.refit", lambda *_: pytest.fail("EM followed MMI"))
    task = [corpus, "frontend=lda", "context=trees", *SMALLER["trees"], *QUICK, "lm=transcripts"]
    plain = asrfeat.run("custom", out=tmp_path / "em", overrides=task)
    boosted = asrfeat.run("custom", out=tmp_path / "mmi", overrides=[*task, "emission=bmmi", "training.refit_passes=1"])
    assert boosted.systems["custom"]["error_rate"] < plain.systems["custom"]["error_rate"] + MARGIN
    before, after = (load(tmp_path / name / "custom/model") for name in ("em", "mmi"))
    assert 0 < (after.model.emission.means - before.model.emission.means).abs().max() < 1
    assert after.pauses.rates.words == before.pauses.rates.words != {}
    assert repeats_from_audio(tmp_path / "mmi", "custom", corpus)


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        *(([f"frontend={frontend}", "emission=hmm2"], "no frequency axis") for frontend, _ in sorted(REFUSED)),
        (["frontend=[ff,lda]", "emission=hmm2"], "output of lda has no frequency axis"),
        (["context=gender", "corpus=arctic"], "both genders"),
        (["frontend=sat", "corpus=arctic"], "has only one"),
        (["frontend=lda", "experiment=baseline"], "needs experiment=custom"),
        (["emission.kind=mfcc"], "is not an emission"),
        (["emission.kind=gmn"], "did you mean gmm"),
        (["context.kind=tree"], "did you mean trees"),
        (["speeds=[3]"], "speeds="),
    ],
)
def test_what_makes_no_sense_is_refused_before_any_work(overrides, reason, request, tmp_path, capsys, monkeypatch):
    if "corpus=arctic" in overrides:
        monkeypatch.setenv("ASRFEAT_DATA", str(request.getfixturevalue("corpora")))
    monkeypatch.setattr("asrfeat.runs.run.extract", lambda *_: pytest.fail("features were made"))
    experiment = [] if "experiment=baseline" in overrides else ["experiment=custom"]
    assert main(["run", *experiment, *overrides, f"hydra.run.dir={tmp_path}"]) == 1
    assert reason in " ".join(capsys.readouterr().err.split())


def test_gaussians_are_trained_only_if_a_trainer_asks_for_an_alignment(corpus, tmp_path, monkeypatch):
    trained, train = [], Run.train
    monkeypatch.setattr(Run, "train", lambda *given, **named: trained.append(1) or train(*given, **named))
    run = Run(composed(["experiment=custom", corpus, *QUICK, "context=trees"]), tmp_path)
    materials = assemble(run, GmmTrainer())
    assert materials.features.train.frames.dim == 39 and not materials.said and not trained
    assert materials.teacher.alignment.pdf.max() > 100 and materials.said and trained


def test_the_encoder_gives_the_librarys_layer_on_our_frames(encoder):
    from transformers import AutoModel

    from asrfeat.frontend.frames import Frames

    torch.manual_seed(0)
    samples = torch.randn(8000)
    samples = (samples - samples.mean()) / samples.std(correction=0)
    whole = AutoModel.from_pretrained(ENCODER).eval()
    expected = whole(torch.cat([samples, torch.zeros(160)])[None], output_hidden_states=True).hidden_states[1][0]
    found = Pretrained(ENCODER, 1)(Frames.of([samples, samples[:100]], 16000))
    assert found.lengths.tolist() == [48, 0]
    torch.testing.assert_close(found.values, expected.repeat_interleave(2, 0)[:48], atol=1e-3, rtol=1e-3)
    own_rate = Pretrained(ENCODER, 1, shift=None)(Frames.of([samples], 16000))
    assert own_rate.frame_shift == 0.02
    torch.testing.assert_close(own_rate.values, expected, atol=1e-3, rtol=1e-3)
    with pytest.raises(InputError, match="no layer 13"):
        Pretrained(ENCODER, 13).loaded(torch.device("cpu"))


def test_the_plug_ins_of_the_manual_train_save_and_transcribe(corpus, tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs/extending.md").read_text(encoding="utf-8")
    (tmp_path / "mine.py").write_text("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ASRFEAT_PLUGINS", "absent.py")
    (run,) = (line.split()[1:] for line in page.splitlines() if "kind=laplace" in line)
    assert main([*run, corpus, *QUICK]) == 1 and "lists absent.py" in capsys.readouterr().err
    monkeypatch.setenv("ASRFEAT_PLUGINS", "mine.py")
    assert main([*run, corpus, *QUICK]) == 0
    assert json.loads(Path("out/results.json").read_text())["systems"]["custom"]["error_rate"] < 30
    system = load("out/custom/model")
    assert system.model.emission.kind == "laplace" and "compress" in [stage.kind for stage in system.frontend]
    assert repeats_from_audio(tmp_path / "out", "custom", corpus)


def test_the_ladder_chooses_on_dev_and_its_vote_works_from_audio(run_experiment, corpus, tmp_path):
    small = "combined.ideas=[gender,shared]", "combined.speeds=[1.1]", "combined.emissions.hybrid.hidden=32"
    small += ("+emission@combined.emissions.lfmmi=lfmmi",)
    small += tuple(own.replace("emission.", "combined.emissions.lfmmi.") for own in SMALLER["lfmmi"])
    folder, results = run_experiment("experiment=combined", corpus, *QUICK, *small, "combined.voters=3")
    systems = results["systems"]
    rungs = ["mono", "triphones", "lda", "sat", "with-gender", "with-shared", "speeds", "hybrid", "lfmmi"]
    assert list(systems) == [*rungs, "vote", "best"]
    dev = {name: system["dev_error_rate"] for name, system in systems.items()}
    assert dev["best"] == min(dev.values())
    assert sorted(dev[name] for name in systems["vote"]["members"]) == sorted(dev[name] for name in rungs)[:3]
    assert repeats_from_audio(folder, "vote", corpus) and repeats_from_audio(folder, "best", corpus)
    assert main(["transcribe", str(folder / "vote/model"), str(load_corpus("demo").test[0].audio)]) == 0
