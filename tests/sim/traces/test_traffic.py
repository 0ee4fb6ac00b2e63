import struct

import dpkt
import pytest

from dca_sim.client._errors import SimError
from dca_sim.traces.tables import sheet, text
from dca_sim.traces.tables.text import apart
from dca_sim.traces.traffic import read_traffic
from tests.sim.traces.files import SAMPLES, capture, frames


@pytest.fixture
def read(tmp_path):
    def totals(content, source=None, **chosen):
        (tmp_path / "f").write_bytes(content if isinstance(content, bytes) else content.encode())
        traces, notes = read_traffic(tmp_path / "f", source, chosen)
        return [round(trace.bits.sum()) for trace in traces], " ".join(apart(notes)[1])

    return totals


@pytest.mark.parametrize(
    ("packets", "source", "bits", "is_doubted"),
    [
        ("0,a,b,900,443 > 50412\n1,b,a,10,50412 > 443", None, 7200, False),
        ("0,a,b,900,50412 → 443\n1,b,a,10,443 → 50412", None, 80, True),  # an upload
        ("0,a,b,10\n1,b,a,900", None, 7200, False),
        ("0,a,b,900\n1,b,a,10", None, 7200, True),
        ("0,a,b,900\n1,b,a,10", "b", 80, False),
        ("0,10.0.0.2,203.0.113.9,11\n1,203.0.113.9,10.0.0.2,10", None, 80, False),  # a call
        ("0,x.250,x.1,10\n1,x.1,x.250,900", None, 80, False),
        ("0,x.250,web,10,50412 > 443\n1,web,x.250,900,443 > 50412", None, 7200, False),
        ("0,me,web,5,50412 > 443\n1,me,web,5,50412 > 443", None, 80, True),  # no downlink at all
        ("0,a,v4,1,80 > 40000\n1,v4,a,1\n2,v4,b,1\n3,c,v6,99,443 > 40000", None, 800, True),
        ("0,web,me,1\n1,me,dns,2\n2,dns,me,3", None, 32, False),
        (
            "0,a,web,1,40000 > 80\n1,web,a,7,80 > 40000\n2,b,web,1,40000 > 80\n3,web,b,3",
            None,
            80,
            False,
        ),
    ],
)
def test_ports_and_volume_tell_the_downlink(read, packets, source, bits, is_doubted):
    totals, doubts = read(f"Time,Source,Destination,Length,Info\n{packets}", source)
    assert (totals, "--downlink-source" in doubts) == ([bits], is_doubted)


def test_ports_may_have_columns_of_their_own(read):
    header = "frame.time_epoch,ip.src,frame.len,tcp.srcport,tcp.dstport,udp.srcport,udp.dstport"
    assert read(f"{header}\n0,a,11,,,50000,443\n1,b,10,443,50000,,") == ([80], "")


def test_tshark_keeps_ipv6_in_columns_of_its_own(read):
    rows = "0,c,s,,,1\n1,s,c,,,9\n2,,,c,s,1\n3,,,s,c,9"
    assert read(f"frame.time_epoch,ip.src,ip.dst,ipv6.src,ipv6.dst,frame.len\n{rows}") == (
        [144],
        "",
    )
    assert "--column source=" in read("time,length,from_host\n0,1,a\n1,1,b")[1]


def cut_to(snap_bytes, order):
    content = struct.pack(order + "I2H4I", 0xA1B23C4D, 2, 4, 0, 0, snap_bytes, 1)
    for n, (_, frame) in enumerate(frames()):
        content += struct.pack(order + "4I", 9, n * 10**7, snap_bytes, len(frame))
        content += bytes(frame)[:snap_bytes]
    return content


def with_vlan(frame):
    return bytes(frame)[:12] + b"\x81\x00\x00\x07" + bytes(frame)[12:-4]


CAPTURES = {
    "pcap": capture(),
    "pcapng": capture(dpkt.pcapng.Writer),
    "cut to 54 bytes": cut_to(54, "<"),
    "cut inside TCP, big-endian": cut_to(40, ">"),
    "IPv6": capture(packets=frames("2001:db8::1", "2001:db8::2")),
    "VLAN": capture(wrap=with_vlan),
    "Linux's any": capture(wrap=lambda frame: bytes(2) + bytes(frame)[:-2], linktype=113),
    "a last packet cut short": capture() + bytes(7),
}


@pytest.mark.parametrize("kind", CAPTURES)
def test_a_pcap_gives_the_lengths_on_the_wire(read, kind):
    assert read(CAPTURES[kind]) == ([48_000], "")


def test_each_section_of_a_pcapng_has_its_own_link_type(read):
    raw = capture(dpkt.pcapng.Writer, lambda frame: bytes(frame.data), linktype=101)
    assert read(CAPTURES["pcapng"] + raw)[0] == [48_000 + 12 * 8 * 486]
    with pytest.raises(SimError, match="link type 127"):
        read(capture(linktype=127))


def log(header, *rows):
    return "\n".join([header, *(row.format(n, n + 0.5) for n in range(5) for row in rows)])


@pytest.mark.parametrize(
    ("content", "totals", "doubt"),
    [
        (log("Time,RNTI,dl_brate", "{},70,1000", "{},71,3000"), [5000, 15_000], ""),
        (log("Time,RNTI,dl_brate", "{},46e1,1000", "{1},460,3000") + "\n9,7,1", [5000, 15_000], ""),
        (log("Time,IMSI,RNTI,dl_brate", "{},0,70,1000", "{},0,71,3000"), [5000, 15_000], ""),
        ("Time,IMSI,RNTI,dl_brate\n0,1,70,1000\n1,1,70,1000\n2,1,71,1000", [3000], ""),
        (
            log("Time,pci,rnti,dl_brate,dl_bs,size", "{},1,7,1k,1k,1", "{},2,7,3k,0,1"),
            [5000, 15_000],
            "",
        ),
        (log("Time,DL_bitrate", "{},2"), [10_000], ""),
        (log("Time,tx_brate downlink", "{},2"), [10**7], ""),
        (log("Time,dl_brate", "{},2"), [10], "--column 'bitrate=dl_brate:UNIT'"),
        (log("Time,who,dl_brate", "{},a,1000", "{},b,1000"), [5000], "--column user="),
        (log("time,dl_brate", "{}000,1000"), [5 * 10**6], "--column 'time=time:ms'"),
    ],
)
def test_a_log_has_a_trace_for_each_user_in_its_stacks_unit(read, content, totals, doubt):
    found, doubts = read(content)
    assert (found, doubt in doubts, bool(doubts)) == (totals, True, bool(doubt))


def test_a_flag_names_a_column_and_its_unit(read):
    content = log("t,who,down,size", "{}000,a,1,9", "{}000,b,3,9")
    with pytest.raises(SimError, match=r"headers are 't', 'who', 'down', 'size'.* --column time="):
        read(content)
    assert read(content, time="t:ms", user="who", bitrate="down:kbit/s") == ([5000, 15_000], "")
    assert "has no header 'bytes'" in read(SAMPLES["capture"], length="bytes")[1]


def test_a_file_reads_the_same_in_pieces(read, monkeypatch):
    rows = (
        f"2024-03-05 09:00:{n:02},{'aé'[n % 3 > 0]},{'-' if 9 < n < 17 else n}" for n in range(60)
    )
    content = "\r\r\n".join(["Time,Source,Length", *rows])
    whole = read(content)
    monkeypatch.setattr(sheet, "_BLOCK_ROWS", 3)
    monkeypatch.setattr(text, "_PIECE_BYTES", 41)
    assert read(content) == whole
