import sys

import atheris

from tests.support import ROOT


def fuzz(name, exercise, seeds):
    """The corpus, and any input that fails, are kept under build/fuzz."""
    corpus = ROOT / "build/fuzz" / name
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
        exercise(seed)
    flags = [f"-artifact_prefix={corpus}-", "-timeout=30", "-max_len=4096", str(corpus)]
    atheris.Setup([*sys.argv, *flags], exercise)
    atheris.Fuzz()
