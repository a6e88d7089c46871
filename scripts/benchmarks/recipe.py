"""AN4 from audio to a word error rate, as a whole command that starts from nothing.

sphinxtrain runs with its template's settings, which are AN4's own: 200 tied triphone states of 8 Gaussians. The systems
differ, so agreement here means that both recognise AN4, and that our default meets its targets. The default has up to
32 Gaussians a state, so a second row gives ours the peer's 8.
"""

import json
import re
import shutil
import tempfile
from functools import partial
from pathlib import Path

import soundfile

from asrfeat.corpus.load import load_corpus
from benchmarks.race import CORES, Entry, Races, commands, threaded
from benchmarks.tasks import ASRFEAT

SPHINXTRAIN, *TOOLS = PROGRAMS = [Path("/usr/bin", name) for name in ("sphinxtrain", "sphinx_fe", "pocketsphinx_batch")]
TARGETS = {"mono": 12.0, "mono-bigram": 8.5}  # the highest WERs that our default may have
WER_LIMIT = 20.0  # of any other system


def ours(*overrides: str, compiling: bool = False) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        empty = {"ASRFEAT_CACHE": folder} | ({"NUMBA_CACHE_DIR": folder} if compiling else {})
        commands([*ASRFEAT, "run", "corpus=an4", *overrides, f"hydra.run.dir={folder}/out"], **empty)
        systems = json.loads(Path(folder, "out/results.json").read_text())["systems"]
    return {name: system["error_rate"] for name, system in systems.items()}


def lay_out(folder: Path) -> None:
    """AN4 with WAV files, and the configuration. Debian's wrapper looks for its scripts in the wrong place."""
    corpus = load_corpus("an4")
    root = next(parent for parent in corpus.test[0].audio.parents if (parent / "etc").is_dir())
    shutil.copytree(root / "etc", folder / "etc", copy_function=shutil.copyfile)
    (folder / "etc").chmod(0o755)
    for utterance in corpus.train + corpus.dev + corpus.test:
        wav = (folder / utterance.audio.relative_to(root)).with_suffix(".wav")
        wav.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(wav, *soundfile.read(utterance.audio, dtype="int16"))
    home = folder / "lib/sphinxtrain"
    home.mkdir(parents=True)
    for place in (Path("/usr/lib/sphinxtrain"), *Path("/usr/lib").glob("*/sphinxtrain")):
        for item in place.iterdir():
            (home / item.name).symlink_to(item)
    for tool in TOOLS:
        (home / tool.name).symlink_to(tool)
    (folder / "bin").mkdir()
    commands([shutil.copy(SPHINXTRAIN, folder / "bin"), "-t", "an4", "setup"], folder=folder)
    settings = folder / "etc/sphinx_train.cfg"
    settings.write_text(settings.read_text().replace(".lm.DMP", ".lm"))


def theirs(folder: Path) -> dict[str, float]:
    for made in set(folder.iterdir()) - {folder / name for name in ("bin", "etc", "lib", "wav")}:
        shutil.rmtree(made) if made.is_dir() else made.unlink()
    (log,) = commands([folder / "bin/sphinxtrain", "run"], folder=folder, PERL_USE_UNSAFE_INC=1)
    return {"sphinxtrain": float(re.findall(r"WORD ERROR RATE: ([\d.]+)", log)[-1])}


def agree(limits: dict[str, float], _: dict[str, float], rates: dict[str, float]) -> bool:
    print("  WER:", ", ".join(f"{name} {rate:.1f}%" for name, rate in rates.items()))
    return all(rate <= limits.get(name, WER_LIMIT) for name, rate in rates.items())


def run(races: Races) -> None:
    with tempfile.TemporaryDirectory() as name:
        peers = []
        if all(races.present(program.name, program) for program in PROGRAMS):
            lay_out(Path(name))
            peers.append(Entry("sphinxtrain", lambda: theirs(Path(name))))
        races.run("AN4, audio to WER", threaded("ours", ours), peers, partial(agree, TARGETS))
        smaller = partial(ours, "model.gaussians=8")
        peers = [Entry(peer.name, peer.work) for peer in peers]  # without the first race's times
        races.run("The same, `model.gaussians=8`", threaded("ours", smaller), peers, partial(agree, {}))
    first_run = Entry("", partial(ours, compiling=True), CORES)
    help_command = Entry("", lambda: commands([*ASRFEAT, "--help"]))
    print(f"  ours on a new install, which compiles the kernels: {first_run.timed()[0]:.1f} s")
    print(f"  asrfeat --help: {min(help_command.timed()[0] for _ in range(3)):.2f} s")
