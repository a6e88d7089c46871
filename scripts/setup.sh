# Sourced by the other scripts. `setup [EXTRAS]` makes .venv if need be, installs the clone into it, and puts it on PATH.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

setup() {
  local venv="$root/.venv" python
  local stamp="$venv/installed${1:+-$1}.toml"
  if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
    for python in ${PYTHON:+"$PYTHON"} python3 python3.13 python3.12 python3.11 ""; do
      [ -n "$python" ] || { echo "asrfeat needs Python 3.11, 3.12 or 3.13; name one with PYTHON=" >&2; exit 1; }
      "$python" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' 2>/dev/null && break
    done
    "$python" -m venv --clear "$venv"
  fi
  if ! cmp -s "$root/pyproject.toml" "$stamp"; then
    echo "installing into $venv; the first time, this takes a few minutes" >&2
    local lazily=--no-compile # most of torch is never imported, and Python keeps the bytecode of what is
    [ -z "${PYTHONDONTWRITEBYTECODE:-}" ] || lazily=--compile
    (cd "$root" && "$venv/bin/python" -m pip install --quiet $lazily --editable ".${1:+[$1]}" >&2)
    cp "$root/pyproject.toml" "$stamp"
    cp "$root/pyproject.toml" "$venv/installed.toml"
  fi
  export PATH="$venv/bin:$PATH"
}
