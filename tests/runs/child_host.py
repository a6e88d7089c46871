"""`child_host.py LOG ARGUMENTS...` is `asrfeat ARGUMENTS...` with any corpus taken for a large one.

It lists the audio files that it opens in LOG.
"""

import sys

import asrfeat.formats.audio
import asrfeat.hmm.em
import asrfeat.hmm.examples
import asrfeat.stages.sizes
from asrfeat.cli import main

log, *arguments = sys.argv[1:]
opened, plain = set(), asrfeat.formats.audio._open
asrfeat.formats.audio._open = lambda path: opened.add(str(path)) or plain(path)
sys.addaudithook(lambda event, given: event == "open" and str(given[0]).endswith(".flac") and opened.add(str(given[0])))
asrfeat.stages.sizes.LARGE, asrfeat.stages.sizes.FIRST_HOURS, asrfeat.stages.sizes.TRANSFORM_HOURS = 0.001, 0.02, 0.03
asrfeat.hmm.em.HELD_FRAMES = asrfeat.hmm.examples.HELD_FRAMES = 100
code = main(arguments)
with open(log, "w") as file:  # noqa: PTH123
    file.write("\n".join(sorted(opened)))
sys.exit(code)
