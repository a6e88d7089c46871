"""Finding the files of a pretrained encoder, in a folder or on Hugging Face.

transformers is only ever given a folder. Given the name of a repository that has no safetensors file, it would load one
from an unmerged pull request, or ask a service to open such a request.
"""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from asrfeat.errors import InputError
from asrfeat.formats.text import read_text
from asrfeat.parts.files import file_fingerprint

CONFIG, PREPROCESSING = "config.json", "preprocessor_config.json"
WEIGHTS, WEIGHT_INDEX = "model.safetensors", "model.safetensors.index.json"
NO_EXTRA = "a pretrained encoder needs the ssl extra: pip install '.[ssl]' in a clone"
LOCAL_ONLY = {"trust_remote_code": False, "local_files_only": True}  # for every `from_pretrained`
TRAINING_ONLY = ("masked_spec_embed",)  # weights that many checkpoints lack


class Checkpoint(NamedTuple):
    """A pretrained encoder's files on the local disk.

    Attributes:
        folder: the folder that holds them.
        revision: the commit, for a model from the hub.
        digest: a hash of the weights and the architecture.
    """

    folder: Path
    revision: str | None
    digest: str


def find_checkpoint(model: str, revision: str | None = None) -> Checkpoint:
    """A model from the hub is downloaded if need be. With no `revision`, it is that of the main branch."""
    config = _required(model, CONFIG, revision)
    revision = None if _is_folder(model) else config.parent.name
    if weights := _file(model, WEIGHTS, revision):
        shards = [weights]
    elif index := _file(model, WEIGHT_INDEX, revision):
        shards = [_required(model, name, revision) for name in sorted(set(_json(index)["weight_map"].values()))]
    else:
        raise InputError(
            f"{model}: has no {WEIGHTS}, and pickled weights such as pytorch_model.bin are never loaded. If you trust "
            "them, load them with transformers, call save_pretrained(FOLDER), and give that folder"
        )
    architecture = {key: value for key, value in _json(config).items() if key != "transformers_version"}
    contents = json.dumps([architecture, [file_fingerprint(shard) for shard in shards]], sort_keys=True)
    return Checkpoint(config.parent, revision, hashlib.sha256(contents.encode()).hexdigest())


def import_transformers() -> Any:
    try:
        import transformers
    except ImportError:
        raise InputError(NO_EXTRA) from None
    transformers.logging.set_verbosity_error()  # it would list the weights of a checkpoint that go unused
    transformers.logging.disable_progress_bar()
    return transformers


def fetch_files(model: str, checkpoint: Checkpoint, names: Iterable[str]) -> None:
    """Put those of these files that the model has into the checkpoint's folder.

    With no network, one that was never asked for is taken to be absent. The caller checks for those that it needs.
    """
    for name in names:
        with suppress(InputError):
            _file(model, name, checkpoint.revision)


def takes_normalised_audio(model: str, revision: str | None) -> bool:
    """The checkpoint's `do_normalize`. Where it is not given, transformers takes it for true except in Whisper."""
    usual = _json(_required(model, CONFIG, revision)).get("model_type") != "whisper"
    settings = _file(model, PREPROCESSING, revision)
    return bool(_json(settings).get("do_normalize", usual)) if settings else usual


def _is_folder(model: str) -> bool:
    return Path(model).expanduser().is_dir()


def _required(model: str, name: str, revision: str | None) -> Path:
    if (path := _file(model, name, revision)) is None:
        raise InputError(f"{model}: has no {name}, so it is no pretrained encoder")
    return path


def _file(model: str, name: str, revision: str | None) -> Path | None:
    """None if the model has no such file."""
    if _is_folder(model):
        path = Path(model).expanduser() / name
        return path if path.is_file() else None
    try:
        from huggingface_hub import hf_hub_download
        from huggingface_hub.errors import EntryNotFoundError, LocalEntryNotFoundError
    except ImportError:
        raise InputError(NO_EXTRA) from None
    try:
        return Path(hf_hub_download(model, name, revision=revision))
    except Exception as error:  # the hub's client passes on the errors of whichever HTTP library it has
        if isinstance(error, EntryNotFoundError) and not isinstance(error, LocalEntryNotFoundError):
            return None
        raise InputError(f"{model}: is no folder, and its {name} cannot be downloaded ({error})") from error


def _json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: is not JSON ({error})") from None
