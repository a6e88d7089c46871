"""ARCTIC's test sentences against a loop of its 1,968 words, from samples in memory to words.

pocketsphinx has its own larger, speaker-independent model, its default beams, and a uniform language model over the
same words. Loading models and building graphs are left out on both sides.
"""

import math
import tempfile
from pathlib import Path

import pocketsphinx

from asrfeat.frontend.frames import Frames
from asrfeat.frontend.speech import read_waveform
from benchmarks.race import Entry, Races, threaded
from benchmarks.tasks import baseline, error_rate, speech

SEARCH_ERROR = 0.3  # the points of WER by which our pruned search may differ from our exact one
PEER_WER_LIMIT = 60.0  # above this, pocketsphinx is not really recognising the speech


def sphinx_decoder(words: list[str]) -> pocketsphinx.Decoder:
    log_probability = -math.log10(len(words) + 1)
    known = set(words)
    unigrams = ["-99 <s>", *(f"{log_probability:.4f} {word}" for word in ("</s>", *words))]
    entries = Path(pocketsphinx.Config()["dict"]).read_text().splitlines()
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "lm")
        lexicon = Path(folder, "dict")
        model.write_text(
            "\n".join(["\\data\\", f"ngram 1={len(unigrams)}", "", "\\1-grams:", *unigrams, "", "\\end\\\n"])
        )
        lexicon.write_text("".join(f"{line}\n" for line in entries if line.split()[0].split("(")[0] in known))
        return pocketsphinx.Decoder(lm=str(model), dict=str(lexicon), loglevel="ERROR")


def run(races: Races) -> None:
    system = baseline("arctic")
    test = speech("arctic", "test")
    waveforms = [read_waveform(utterance, system.sample_rate) for utterance in test.utterances]
    audio = Frames.of(waveforms, system.sample_rate, test.frames.speakers)
    _ = system.decoder  # builds the graph now, outside the timing
    spelling = {word.lower(): word for word in system.lexicon}
    sphinx = sphinx_decoder(list(spelling))
    unpruned = system.replace(search=system.search.replace(beam=None))
    exact = error_rate(test, [hypothesis.words for hypothesis in unpruned.recognise(test.frames)])

    def ours() -> tuple[str, float]:
        hypotheses = system.recognise(system.frontend(audio))
        return "ours", error_rate(test, [hypothesis.words for hypothesis in hypotheses])

    def theirs() -> tuple[str, float]:
        hypotheses = []
        for waveform in waveforms:
            sphinx.start_utt()
            sphinx.process_raw((waveform * 32768).short().numpy().tobytes(), full_utt=True)
            sphinx.end_utt()
            hypotheses.append([spelling[word] for word in sphinx.hyp().hypstr.split()] if sphinx.hyp() else [])
        return "pocketsphinx", error_rate(test, hypotheses)

    def agree(_: object, answer: tuple[str, float]) -> bool:
        name, rate = answer
        print(f"  WER: {name} {rate:.2f}%; our exact search {exact:.2f}%")
        return abs(rate - exact) < SEARCH_ERROR if name == "ours" else rate < PEER_WER_LIMIT

    races.run("Decoding ARCTIC's word loop", threaded("ours", ours), [Entry("pocketsphinx", theirs)], agree)
