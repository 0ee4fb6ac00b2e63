"""`make baseline` stores what the checked-out commit offers, as the release to be held.

The facts are replaced. Stored files are only added to, in a folder named after the commit.
"""

import json
import tempfile
from pathlib import Path

from google.protobuf import json_format

from dca.recording import Recording
from dca_sim.scenarios import read_scenario
from tests.release import surface
from tests.support import ROOT, run, sim, tool

HERE = Path(__file__).parent
FACTS, STORED = HERE / "facts", HERE / "stored"
CONTRACT = FACTS / "contract.binpb"
RECORDED = {
    "frames": ("paper", "--policy", "t-dca", "--uses", 150),
    "slots": (HERE / "scenarios/slots.toml", "--uses", 12),
}


def facts_of(describe):
    with tempfile.TemporaryDirectory() as folder:
        return sorted(set(describe(Path(folder))))


def scenario_content(path):
    scenario = read_scenario(str(path), {})[0].model_dump_json()
    return json.loads(scenario.replace(f"{path.parent}/", ""))


def recording_content(path):
    return [[json_format.MessageToDict(message) for message in pair] for pair in Recording(path)]


def store_files(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for source in sorted((HERE / "scenarios").glob("*.toml")):
        scenario = folder / source.name
        scenario.write_text(source.read_text())
        scenario.with_suffix(".json").write_text(json.dumps(scenario_content(scenario), indent=1))
    for name, run_flags in RECORDED.items():
        recording = folder / f"{name}.dcarec"
        sim("run", *run_flags, "--record", recording)
        lines = map(json.dumps, recording_content(recording))
        recording.with_suffix(".jsonl").write_text("".join(f"{line}\n" for line in lines))


def main():
    FACTS.mkdir(exist_ok=True)
    for describe in (*surface.QUICK, *surface.SLOW):
        facts = facts_of(describe)
        (FACTS / f"{describe.__name__}.json").write_text(json.dumps(facts, indent=0) + "\n")
    run(tool("buf"), "build", ROOT / "proto", "--exclude-source-info", "-o", CONTRACT)
    store_files(STORED / run("git", "rev-parse", "--short=7", "HEAD", cwd=ROOT).strip())


if __name__ == "__main__":
    main()
