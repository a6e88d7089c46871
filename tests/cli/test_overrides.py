import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from asrfeat.runs.composing import as_override, composed


@pytest.mark.parametrize(
    ("argument", "values"),
    [
        ("corpus.root=Données,Größe", ["Données", "Größe"]),
        ("corpus.root=my data (1),'a,b',c\\,d,录音/[x]", ["my data (1)", "a,b", "c,d", "录音/[x]"]),
        ("corpus.root=choice(Données,b)", ["Données", "b"]),
        ("corpus.lexicon=null,wörter.dict", [None, "wörter.dict"]),
        ("corpus.text_column=Größe,text", ["Größe", "text"]),
        ("corpus.train=[été,b],[c]", [["été", "b"], ["c"]]),
        ("model.gaussians=1,2", [1, 2]),
    ],
)
def test_a_sweep_takes_names_in_any_alphabet(argument, values):
    override = OverridesParser.create().parse_override(as_override(argument, sweeping=True))
    parse = OverridesParser.create().parse_override
    assert [parse(f"key={value}").value() for value in override.sweep_string_iterator()] == values


def test_a_folder_with_a_comma_in_its_name_is_one_job(tmp_path):
    (folder := tmp_path / "Smith, Zoë").mkdir()
    assert OverridesParser.create().parse_override(as_override(f"corpus.root={folder}", True)).value() == str(folder)


def test_python_takes_the_commands_arguments():
    corpus = composed(["corpus=table", "corpus.root=Données (2)", "corpus.text_column=Größe"])["corpus"]
    assert (corpus["root"], corpus["text_column"]) == ("Données (2)", "Größe")
