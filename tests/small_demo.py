"""A cut of the demo corpus, for runs that must take seconds."""

import json
import shutil

from asrfeat.corpus.demo import DATA


def small_demo(folder, train=6, dev=6, test=12):
    """Every so many utterances of each split, as the override that selects them."""
    (folder / "audio").symlink_to(DATA / "audio")
    shutil.copy(DATA / "lexicon.txt", folder)
    lines, steps = (DATA / "utterances.jsonl").read_text().splitlines(), {"train": train, "dev": dev, "test": test}
    kept = [
        line for split, step in steps.items() for line in [x for x in lines if json.loads(x)["split"] == split][::step]
    ]
    (folder / "utterances.jsonl").write_text("\n".join(kept))
    return f"corpus.root={folder}"
