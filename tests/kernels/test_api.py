import re
from pathlib import Path

from asrfeat.corpus.demo import read_demo

ROOT = Path(__file__).parents[2]


def test_the_examples_in_the_manual_run(backend):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(encoding="utf-8"), re.DOTALL)
    utterance = read_demo().dev[0]
    names = {"folder": ROOT / "tests/fixtures/format1/gmm", "wav": utterance.audio}
    exec("\n".join(examples).replace("torch.cuda.is_available()", "False"), names)
    assert names["heard"].text == " ".join(utterance.words)
