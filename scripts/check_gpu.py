"""Check every Triton kernel against the reference, and time the two.

    python scripts/check_gpu.py                              # on a GPU
    TRITON_INTERPRET=1 python scripts/check_gpu.py --small   # with no GPU: checks, but times only the interpreter
    python scripts/check_gpu.py --compile 80 90              # with no GPU: builds the cubins, and runs nothing

The exit status is 1 if any result differs from the reference's.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import torch

from asrfeat.errors import InputError
from asrfeat.kernels import use
from asrfeat.kernels.trials import cases, check_kernels


def check(small: bool, rounds: int, dtype: torch.dtype) -> bool:
    interpreted = os.environ.get("TRITON_INTERPRET") == "1"
    device = torch.device("cuda" if torch.cuda.is_available() and not interpreted else "cpu")
    if device.type == "cpu" and not (interpreted and small):
        raise InputError("no GPU is in use; run with TRITON_INTERPRET=1 and --small, or with --compile")
    print("Triton's interpreter: the times say nothing of a GPU" if interpreted else torch.cuda.get_device_name())
    return check_kernels(device, small, rounds, dtype)


def compiled(architecture: int, dtype: torch.dtype) -> dict[str, Any]:
    """Each kernel that the cases launch, built by Triton's own JIT from the arguments of that launch."""
    from triton.backends.compiler import GPUTarget
    from triton.runtime import JITFunction, driver

    kernels, build = {}, JITFunction.run

    def build_only(function: Any, *arguments: Any, **options: Any) -> None:
        flags = "".join(f" {key.lower()}" for key, value in options.items() if value is True)
        flags += f" {32 * options['num_warps']}" * ("BITS" in options)
        kernels[function.__name__ + flags] = build(function, *arguments, **options | {"warmup": True})
        # Nothing has run. Say that each utterance has a path of no steps, so that the later kernels are launched too.
        for name, argument in zip(function.arg_names, arguments, strict=False):
            if name in ("totals", "lengths", "peaks", "penalties"):
                argument.zero_()

    target = GPUTarget("cuda", architecture, 32)
    # Triton keeps kernels by device, so each architecture poses as a device of its own.
    absent = SimpleNamespace(
        get_current_device=lambda: architecture, get_current_stream=lambda _: 0, get_current_target=lambda: target
    )
    driver.set_active(absent)
    with (
        patch.object(JITFunction, "run", build_only),
        patch("asrfeat.kernels.backend.backend", return_value="triton"),
    ):
        for case in cases(torch.device("cpu"), True, dtype):
            case.run()
    return kernels


def float64_in_loops(cubin: Path) -> list[int]:
    """The float64 instructions of each loop that has any, in the order of the code, less those of loops within it.

    Conversions count, as they use the same units. The rare, slow case of a division is a subroutine, and does not.
    """
    from triton import knobs

    code = subprocess.run([knobs.nvidia.nvdisasm.path, "-c", cubin], capture_output=True, text=True, check=True).stdout
    labels = {}  # the line of each label
    loops = {}  # the last line of each loop, by its first
    float64_lines = []
    for number, line in enumerate(code.partition("\n$__internal")[0].splitlines()):
        if label := re.match(r"(\.L_x_\d+):", line):
            labels[label[1]] = number
        elif (jump := re.search(r"\bBRA\b.*`\((\.L_x_\d+)\)", line)) and jump[1] in labels:
            loops[labels[jump[1]]] = number
        elif re.search(r"\b(DADD|DMUL|DFMA|DSETP|DMNMX)\b|\.F64\b|\.R(CP|SQ)64H\b", line) and "[" not in re.sub(
            r"c\[.*?\]\[.*?\]", "", line
        ):  # an instruction with an address is an atomic, which runs in the cache and so is left out
            float64_lines.append(number)
    innermost = Counter(
        max((top for top, end in loops.items() if top < at < end), default=None) for at in float64_lines
    )
    return [innermost[top] for top in sorted(loops) if innermost[top]]


def report(architectures: list[int], dtype: torch.dtype, keep: Path | None) -> None:
    os.environ.pop("TRITON_INTERPRET", None)
    from triton import knobs

    print(f"{'kernel':30}{'target':>7}{'float64 in loops':>26}{'registers':>11}{'shared bytes':>14}{'spill bytes':>13}")
    with tempfile.TemporaryDirectory() as scratch:
        (folder := keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        for architecture in architectures:
            for name, kernel in compiled(architecture, dtype).items():
                stem = f"{name.replace(' ', '-')}-sm_{architecture}"
                (cubin := folder / f"{stem}.cubin").write_bytes(kernel.asm["cubin"])
                for stage in ("ttir", "ptx"):
                    (folder / f"{stem}.{stage}").write_text(kernel.asm[stage])
                usage = subprocess.check_output([knobs.nvidia.cuobjdump.path, "-res-usage", cubin], text=True)
                used = {key: int(value) for key, value in re.findall(r"(\w+):(\d+)", usage)}
                spills = used["STACK"] + used["LOCAL"]
                float64 = "+".join(map(str, float64_in_loops(cubin))) or "0"
                sizes = f"{used['REG']:11}{kernel.metadata.shared:14}{spills:13}"
                print(f"{name:30}{f'sm_{architecture}':>7} {float64:>25}{sizes}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--small", action="store_true", help="sizes that the interpreter can manage")
    parser.add_argument("--double", action="store_true", help="float64 scores and features, not float32")
    parser.add_argument("--rounds", type=int, default=3, help="timed runs of each case; the median is printed")
    parser.add_argument("--compile", type=int, nargs="+", metavar="SM", help="compute capabilities, such as 80")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="with --compile: save the cubins, PTX and Triton IR")
    args = parser.parse_args()
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")
    dtype = torch.float64 if args.double else torch.float32
    try:
        with use("triton"):
            if not args.compile:
                return 0 if check(args.small, args.rounds, dtype) else 1
            report(args.compile, dtype, args.keep)
    except InputError as fault:
        parser.exit(2, f"error: {fault}\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
