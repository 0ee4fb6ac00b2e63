import asyncio
import datetime
import ipaddress
from types import SimpleNamespace

import grpc
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from dca_scheduler.server import listeners
from dca_sim.client import AsyncSchedulerClient, SchedulerClient, SchedulerError, Tls
from dca_sim.client._errors import SimError
from tests.support import eventually, logged_server, serving, sim, sim_json

REPORTS = {"id": [1], "queue_bits": [9], "coherence": [9]}
PEM = serialization.Encoding.PEM


def issue(folder, name, authority=None, key=None):
    key, now = key or ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    day, issuer = datetime.timedelta(days=1), authority.subject if authority else subject
    certificate = (
        x509.CertificateBuilder(issuer, subject, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.BasicConstraints(authority is None, None), critical=True)
        .add_extension(loopback, critical=False)
        .sign(authority.secret if authority else key, hashes.SHA256())
    )
    files = SimpleNamespace(cert=folder / f"{name}.pem", key=folder / f"{name}.key")
    files.cert.write_bytes(certificate.public_bytes(PEM))
    plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    files.key.write_bytes(key.private_bytes(PEM, *plain))
    files.subject, files.secret = subject, key
    return files


def is_served(server, tls):
    def verdict():
        with SchedulerClient(server.address, {"antennas": 1}, tls=tls, timeout_s=1) as client:
            try:
                return [client.schedule(**REPORTS).user_ids == [1]]
            except SchedulerError as error:  # running out of time says nothing either way
                return error.code != grpc.StatusCode.DEADLINE_EXCEEDED and [False]

    return eventually(verdict)[0]


@pytest.fixture(scope="module")
def mutual(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    authority = issue(folder, "authority")
    own, cell = (issue(folder, name, authority) for name in ("server", "cell"))
    flags = ("--tls-cert", own.cert, "--tls-key", own.key, "--tls-client-ca", authority.cert)
    with logged_server(*flags) as server:
        yield server, Tls(ca=authority.cert, cert=cell.cert, key=cell.key)


def test_mutual_tls_admits_only_the_authoritys_clients(mutual, tmp_path):
    server, tls = mutual
    stranger = issue(tmp_path, "stranger", issue(tmp_path, "other"))
    assert is_served(server, tls)
    assert not is_served(server, None)
    assert not is_served(server, Tls(ca=tls.ca))
    assert not is_served(server, Tls(ca=tls.ca, cert=stranger.cert, key=stranger.key))

    async def ask():
        async with AsyncSchedulerClient(server.address, {"antennas": 1}, tls=tls) as client:
            return await client.schedule(**REPORTS)

    assert asyncio.run(ask()).user_ids == [1]


@pytest.mark.slow
def test_the_commands_speak_mutual_tls(mutual, tmp_path):
    server, tls = mutual
    flags = ("--server", server.address, "--tls-ca", tls.ca)
    flags += ("--tls-cert", tls.cert, "--tls-key", tls.key)
    (tmp_path / "u.csv").write_text("id,queue_bits,coherence\n1,9,9\n")
    assert sim_json("ask", tmp_path / "u.csv", "--antennas", 1, *flags)["user_ids"] == [1]
    assert sim_json("run", "paper", "--uses", 50, *flags)["frames"]
    assert sim_json("load", "--duration", 0.1, *flags)["errors"] == 0
    assert sim_json("top", "--interval", 0.05, *flags)["cells"]
    assert sim_json("compare", "paper", "--uses", 20, "--policy", "qqs", *flags)["results"]
    assert "cannot read" in sim("reproduce", *flags[:3], tmp_path / "absent", status=1).stderr


def test_certificates_are_renewed_without_a_restart(tmp_path):
    old, new = issue(tmp_path, "old"), issue(tmp_path, "new")
    own = issue(tmp_path, "server", old)
    with logged_server("--tls-cert", own.cert, "--tls-key", own.key) as server:
        with SchedulerClient(server.address, {"antennas": 1}, tls=Tls(ca=old.cert)) as open_stream:
            open_stream.schedule(**REPORTS)
            own.cert.write_text("half written")
            assert is_served(server, Tls(ca=old.cert))
            issue(tmp_path, "server", new)
            assert is_served(server, Tls(ca=new.cert))
            assert not is_served(server, Tls(ca=old.cert))
            assert open_stream.schedule(**REPORTS).user_ids == [1]
        trusted = tmp_path / "trusted.pem"
        trusted.write_bytes(old.cert.read_bytes())
        tls = Tls(ca=trusted)
        with SchedulerClient(server.address, {"antennas": 1}, tls=tls, fallback=True) as client:
            client.timeout_s = 0.2
            assert client.schedule(**REPORTS).policy == "fallback"
            trusted.write_bytes(new.cert.read_bytes())
            client.timeout_s = 90
            assert client.schedule(**REPORTS).policy == "adaptive"
        assert server.log().count("kept the old certificates") == 1


@pytest.mark.slow
def test_a_key_that_grpc_cannot_use_is_refused_at_start_and_at_renewal(tmp_path):
    authority = issue(tmp_path, "authority")
    own = issue(tmp_path, "server", authority, rsa.generate_private_key(65537, 2048))
    flags = ("--tls-cert", str(own.cert), "--tls-key", str(own.key))
    with logged_server(*flags) as server:
        for key in (ed25519.Ed25519PrivateKey.generate(), ec.generate_private_key(ec.SECP521R1())):
            issue(tmp_path, "server", authority, key)
            assert is_served(server, Tls(ca=authority.cert))
        with pytest.raises(SimError, match="gRPC takes only RSA, P-256 and P-384"):
            serving(*flags).__enter__()
        renewed = issue(tmp_path, "renewed")
        issue(tmp_path, "server", renewed, ec.generate_private_key(ec.SECP384R1()))
        assert is_served(server, Tls(ca=renewed.cert))


@pytest.mark.parametrize(("host", "warns"), [("127.0.0.1", False), ("0.0.0.0", True)])
def test_listening_beyond_loopback_without_tls_is_warned_of(host, warns, caplog):
    never_listens = SimpleNamespace(add_insecure_port=lambda address: 1)
    no_tls = dict.fromkeys(("tls_cert", "tls_key", "tls_client_ca"))
    listeners.listen(never_listens, SimpleNamespace(listen=f"{host}:0", local_mode="600", **no_tls))
    assert ("beyond loopback without TLS" in caplog.text) == warns
