"""nginx and a name server, both on loopback."""

import shutil
import socket
import socketserver
import struct
import threading
from contextlib import contextmanager

from tests.support import ROOT, eventually, free_address, running, tool


def _is_listening(address):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", int(address.split(":")[1]))) == 0


@contextmanager
def nginx(folder, upstream):
    """Yield the address of the shipped configuration, with `upstream` as its replicas.conf."""
    address = free_address()
    shutil.copy(ROOT / "deploy/nginx/nginx.conf", folder)
    (folder / "listen.conf").write_text(f"listen {address} http2;")
    (folder / "replicas.conf").write_text(upstream)
    with running(tool("nginx"), "-p", folder, "-c", folder / "nginx.conf", "-e", "stderr"):
        eventually(lambda: _is_listening(address))
        yield address


def servers(replicas):
    return "".join(f"server {replica.address};" for replica in replicas)


class _Answer(socketserver.BaseRequestHandler):
    def handle(self):
        query, channel = self.request
        end = query.index(0, 12) + 5
        hosts = self.server.hosts * (query[end - 4 : end - 2] == b"\0\1")
        flags = 0x8180 if self.server.hosts else 0x8183  # or else NXDOMAIN
        self.server.queries += 1
        reply = query[:2] + struct.pack("!5H", flags, 1, len(hosts), 0, 0) + query[12:end]
        for host in hosts:
            reply += struct.pack("!3HIH", 0xC00C, 1, 1, 1, 4) + socket.inet_aton(host)
        channel.sendto(reply, self.client_address)


@contextmanager
def name_server():
    """Every name has the addresses in `hosts`."""
    with socketserver.UDPServer(("127.0.0.1", 0), _Answer) as names:
        names.hosts, names.queries, names.address = [], 0, f"127.0.0.1:{names.server_address[1]}"
        threading.Thread(target=names.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield names
        finally:
            names.shutdown()
