"""The commands and links of the manual. Its Python examples are run beside the code that they show."""

import re
import shlex
from pathlib import Path

import pytest
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser

from asrfeat.cli import main
from asrfeat.cli._hydra import _quoted
from asrfeat.runs.configs import CONF, groups

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("experiments/*/README.md"))]


def commands(page):
    text = page.read_text(encoding="utf-8").replace("\\\n", " ")
    for name, words in re.findall(r"^(\w+)=\((.*)\)$", text, re.MULTILINE):
        text = text.replace(f'"${{{name}[@]}}"', words)
    found = re.findall(r"(?:^|[`\s])(?:asrfeat|scripts/(?=run\b)) ?((?:run|[a-z]+ [^`\n]*?--)[^`\n]*)", text)
    return [shlex.split(line, comments=True) for line in found]


def one_job(sweep):
    key = sweep.partition("=")[0]
    return sweep.partition(",")[0] if key in groups() else f"{key}=1"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_key_flag_and_link_exists(page, capsys):
    for name, *arguments in commands(page):
        if name == "run":
            with initialize_config_dir(str(CONF), version_base="1.3"):
                given = [_quoted(argument, True) for argument in arguments if "=" in argument]
                swept = (override.is_sweep_override() for override in OverridesParser.create().parse_overrides(given))
                single = [one_job(one) if sweep else one for one, sweep in zip(given, swept, strict=True)]
                assert compose("config", single).experiment
        else:
            with pytest.raises(SystemExit):
                main([name, *arguments[:1] * (name == "mmf"), "--help"])
            known = re.findall(r"--[\w-]+", capsys.readouterr().out)
            assert all(flag in known for flag in arguments if flag.startswith("--")), arguments
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_commands_are_found():
    assert sum(len(commands(page)) for page in PAGES) > 40
    assert not [word for page in PAGES for words in commands(page) for word in words if "[@]" in word]
