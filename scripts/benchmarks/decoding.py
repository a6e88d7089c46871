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
from asrfeat.search.graph_decoder import GraphDecoder
from benchmarks.race import Entry, Races, threaded
from benchmarks.tasks import baseline, error_rate, speech

SEARCH_ERROR, RECOGNISES = 0.3, 60.0  # points of WER


def sphinx_decoder(words: list[str]) -> pocketsphinx.Decoder:
    share, known = -math.log10(len(words) + 1), set(words)
    unigrams = ["-99 <s>", *(f"{share:.4f} {word}" for word in ("</s>", *words))]
    entries = Path(pocketsphinx.Config()["dict"]).read_text().splitlines()
    with tempfile.TemporaryDirectory() as folder:
        model, lexicon = Path(folder, "lm"), Path(folder, "dict")
        model.write_text(
            "\n".join(["\\data\\", f"ngram 1={len(unigrams)}", "", "\\1-grams:", *unigrams, "", "\\end\\\n"])
        )
        lexicon.write_text("".join(f"{line}\n" for line in entries if line.split()[0].split("(")[0] in known))
        return pocketsphinx.Decoder(lm=str(model), dict=str(lexicon), loglevel="ERROR")


def run(races: Races) -> None:
    system, test = baseline("arctic"), speech("arctic", "test")
    waveforms = [read_waveform(utterance, system.sample_rate) for utterance in test.utterances]
    audio, decoder = (
        Frames.of(waveforms, system.sample_rate, test.frames.speakers),
        GraphDecoder(system.model, system.acceptor()),
    )
    spelling = {word.lower(): word for word in system.lexicon}
    sphinx = sphinx_decoder(list(spelling))
    exact = error_rate(test, [found.words for found in decoder.decode(test.frames, system.search.replace(beam=None))])

    def ours() -> tuple[str, float]:
        return "ours", error_rate(
            test, [found.words for found in decoder.decode(system.frontend(audio), system.search)]
        )

    def theirs() -> tuple[str, float]:
        heard = []
        for waveform in waveforms:
            sphinx.start_utt()
            sphinx.process_raw((waveform * 32768).short().numpy().tobytes(), full_utt=True)
            sphinx.end_utt()
            heard.append([spelling[word] for word in sphinx.hyp().hypstr.split()] if sphinx.hyp() else [])
        return "pocketsphinx", error_rate(test, heard)

    def agree(_: object, answer: tuple[str, float]) -> bool:
        name, rate = answer
        print(f"  WER: {name} {rate:.2f}%; our exact search {exact:.2f}%")
        return abs(rate - exact) < SEARCH_ERROR if name == "ours" else rate < RECOGNISES

    races.run("Decoding ARCTIC's word loop", threaded("ours", ours), [Entry("pocketsphinx", theirs)], agree)
