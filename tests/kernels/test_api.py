import re
from pathlib import Path


def test_the_examples_in_the_manual_run(backend):
    page = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(examples) == 6
    exec("\n".join(examples).replace("torch.cuda.is_available()", "False"), {})
