import os

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

from dca.v1.scheduler_pb2_grpc import SchedulerServiceStub  # noqa: E402
from dca_scheduler.kernels.first_calls import allowance  # noqa: E402
from tests.gates import Gates  # noqa: E402
from tests.support import ROOT, channel_to, serving  # noqa: E402

allowance.seconds = 0  # tests are of the compiled code, also from an empty cache
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def server():
    with serving() as running:
        yield running


@pytest.fixture(scope="session")
def stub(server):
    with channel_to(server.address) as channel:
        yield SchedulerServiceStub(channel)


@pytest.fixture(scope="session")
def gates(tmp_path_factory):
    return Gates(tmp_path_factory.mktemp("gates"))


@pytest.fixture(scope="session")
def measurements():
    folder = ROOT / os.environ.get("MEASUREMENTS_DIR", "../shared/data")
    if not folder.is_dir():
        pytest.skip("third-party measurements are not in the repository; set MEASUREMENTS_DIR")
    return folder
