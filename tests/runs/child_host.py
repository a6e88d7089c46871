"""`child_host.py LOG ARGUMENTS...` is `asrfeat ARGUMENTS...` with graphs compiled for each pass, as for a large corpus.

It lists the audio files that it opens in LOG.
"""

import sys

import asrfeat.formats.audio
import asrfeat.hmm.examples
from asrfeat.cli import main

log, *arguments = sys.argv[1:]
opened, plain = set(), asrfeat.formats.audio._open
asrfeat.formats.audio._open = lambda path: opened.add(str(path)) or plain(path)
sys.addaudithook(lambda event, given: event == "open" and str(given[0]).endswith(".flac") and opened.add(str(given[0])))
asrfeat.hmm.examples.HELD_FRAMES = 100
code = main(arguments)
with open(log, "w") as file:  # noqa: PTH123
    file.write("\n".join(sorted(opened)))
sys.exit(code)
