import os
import sys
from contextlib import ExitStack

import kubernetes_validate
import pytest
import yaml

from dca_sim.client import SchedulerClient
from dca_sim.connection.endpoint import Endpoint
from dca_sim.scenarios.inputs import read_inputs
from dca_sim.slot_cell.emulation import SlotEmulation
from dca_sim.world.schedulers import remote_scheduler
from tests.deploy.network import nginx, servers
from tests.sim.frame_cell.cells import emulate
from tests.support import ROOT, free_address, metric, run, serving, tool

REPORTS = {"id": [1], "queue_bits": [9], "coherence": [9]}


@pytest.fixture
def replicas():
    with serving() as first, serving() as second:
        yield first, second


def assert_a_kill_changes_nothing(address, replicas, undisturbed_server):
    def decisions(server, disturb):
        frames = []

        def observe(frame, _queues):
            frames.append((frame.start, frame.decision))
            if len(frames) > 100 and frame.decision.hold_remaining == 2:
                disturb()

        emulate(server, {"policy.name": "t-qqs", "uses": 6000}, observers=[observe])
        return frames

    served = []

    def kill_the_busy_replica():
        if not served:
            busy, spare = sorted(replicas, key=lambda each: -metric(each, "dca_decisions_total"))
            served.extend([metric(busy, "dca_decisions_total"), spare])
            busy.process.kill()

    frames = decisions(type("Balanced", (), {"address": address}), kill_the_busy_replica)
    assert frames == decisions(undisturbed_server, lambda: None)
    before_kill, spare = served
    assert 100 < before_kill == len(frames) - metric(spare, "dca_decisions_total") < len(frames)


@pytest.mark.slow
def test_a_cell_behind_nginx_loses_nothing_to_a_killed_replica(replicas, server, tmp_path):
    with nginx(tmp_path, servers(replicas)) as address:
        assert_a_kill_changes_nothing(address, replicas, server)
        with SchedulerClient(address, {"antennas": 4}) as client:  # past nginx's usual 1 MB
            for _ in range(30):
                assert client.schedule(id=range(4000), queue_bits=[1] * 4000, coherence=[9] * 4000)


# gRPC treats an ipv4: list just as it does a DNS name with several addresses.
@pytest.mark.parametrize("prefix", ["", "ipv4:"])
@pytest.mark.slow
def test_the_client_itself_spreads_cells_and_survives_a_kill(replicas, server, prefix):
    address = prefix + ",".join(replica.address for replica in replicas)
    assert_a_kill_changes_nothing(address, replicas, server)
    with ExitStack() as stack:
        pair = [stack.enter_context(serving()), server]
        address = prefix + ",".join(replica.address for replica in pair)
        for _ in range(30):
            stack.enter_context(SchedulerClient(address, {"antennas": 1})).schedule(**REPORTS)
        assert 0 < metric(pair[0], "dca_open_streams") < 30


def test_a_cell_in_slots_loses_no_bit_and_no_process_to_a_killed_replica(replicas, server):
    def kill_the_busy_replica(sent, _queues):
        if sent.number == 101:
            max(replicas, key=lambda each: metric(each, "dca_slots_total")).process.kill()

    def results(address, *observers):
        inputs = read_inputs("nr-stateless", {"uses": 250})
        with remote_scheduler(Endpoint(address), inputs.scenario) as scheduler:
            (emulation := SlotEmulation(inputs, scheduler)).run(observers)
        return emulation.result().users

    both = ",".join(replica.address for replica in replicas)
    assert results(both, kill_the_busy_replica) == results(server.address)
    assert sum(replica.process.poll() is None for replica in replicas) == 1


@pytest.mark.parametrize("profile", ["", "replicas"])
def test_the_compose_file_is_valid_and_locked_down(profile):
    environment = os.environ | {"COMPOSE_PROFILES": profile}
    shown = yaml.safe_load(run(tool("docker-compose"), "config", cwd=ROOT, env=environment))
    assert {"scheduler", "cell", "nr-cell", "prometheus", "grafana"} <= set(shown["services"])
    for service in shown["services"].values():
        assert service["read_only"]
        assert service["healthcheck"]["test"]
        assert "build" in service or service["image"].split(":")[1] != "latest"
        assert all("127.0.0.1" in str(port) for port in service.get("ports", []))
    for service in yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"].values():
        for volume in service.get("volumes", []):
            source = volume.replace("${COMPOSE_PROFILES:-single}", profile or "single").split(":")[
                0
            ]
            assert not source.startswith(".") or (ROOT / source).exists()


def test_the_containers_health_check_tells_a_live_server(server):
    run(sys.executable, "-m", "dca.healthcheck", server.address)
    with pytest.raises(AssertionError, match="refused"):
        run(sys.executable, "-m", "dca.healthcheck", free_address())


def test_the_manifests_build_and_match_the_kubernetes_schemas():
    built = list(yaml.safe_load_all(run(tool("kubectl"), "kustomize", ROOT / "deploy/kubernetes")))
    assert len(built) == 4
    for manifest in built:
        kubernetes_validate.validate(manifest, kubernetes_validate.utils.latest_version(), True)


def test_nothing_hides_the_kernels_that_the_image_carries():
    assert "NUMBA_CPU_NAME" in (ROOT / "Dockerfile").read_text()
    for name in ("docker-compose.yml", "deploy/kubernetes/deployment.yaml"):
        assert "/var/cache/dca" not in (ROOT / name).read_text()
