#include "traffic.h"

#include <ns3/applications-module.h>
#include <ns3/core-module.h>

using namespace ns3;

namespace {

constexpr std::uint16_t kDownloadPort = 9000, kCallPort = 9001;
constexpr std::uint32_t kPacketBytes = 1400, kCallPacketBytes = 200;
constexpr double kStartS = 0.05, kCallPeriodS = 0.01;
constexpr double kLayerMbps = 90, kCellMbps = 1100;  // a little more than they can carry

template <typename Heard>
void Listen(const std::string& protocol, Ptr<Node> node, std::uint16_t port, Heard heard) {
  PacketSinkHelper sink(protocol, InetSocketAddress(Ipv4Address::GetAny(), port));
  const Callback<void, Ptr<const Packet>, const Address&> callback(
      [heard](Ptr<const Packet> packet, const Address&) { heard(*packet); });
  sink.Install(node).Get(0)->TraceConnectWithoutContext("Rx", callback);
}

ApplicationContainer SendUdp(Ptr<Node> from, const Address& to, std::uint32_t bytes,
                             double period_s) {
  UdpClientHelper source(to);
  source.SetAttribute("MaxPackets", UintegerValue(0));
  source.SetAttribute("PacketSize", UintegerValue(bytes));
  source.SetAttribute("Interval", TimeValue(Seconds(period_s)));
  return source.Install(from);
}

}  // namespace

Traffic::Traffic(const Settings& settings, const Network& network, Time from, Time until)
    : from_(from), until_(until), download_bytes_(network.ues.GetN()) {
  for (std::uint32_t ue = 0; ue < network.ues.GetN(); ++ue) {
    StartDownload(settings, network, ue);
    if (ue % settings.ues < settings.calls) StartCall(settings, network, ue);
  }
}

void Traffic::StartDownload(const Settings& settings, const Network& network, std::uint32_t ue) {
  const bool is_tcp = settings.traffic == "tcp";
  const std::string protocol = is_tcp ? "ns3::TcpSocketFactory" : "ns3::UdpSocketFactory";
  Listen(protocol, network.ues.Get(ue)->GetNode(), kDownloadPort, [this, ue](const Packet& packet) {
    if (Counts(Simulator::Now())) download_bytes_[ue] += packet.GetSize();
  });
  const InetSocketAddress to(network.ue_addresses.GetAddress(ue), kDownloadPort);
  if (is_tcp) {
    BulkSendHelper source(protocol, to);
    source.SetAttribute("SendSize", UintegerValue(kPacketBytes));
    source.Install(network.server).Start(Seconds(kStartS));
    return;
  }
  const double mbps = std::min(kLayerMbps * settings.ue_ports, kCellMbps / settings.ues);
  SendUdp(network.server, to, kPacketBytes, 8e-6 * kPacketBytes / mbps).Start(Seconds(kStartS));
}

void Traffic::StartCall(const Settings& settings, const Network& network, std::uint32_t ue) {
  const NrQosFlow flow(NrQosFlow::FiveQi(settings.five_qi));
  budget_ = MilliSeconds(flow.GetPacketDelayBudgetMs());
  NrQosRule::PacketFilter filter;
  filter.localPortStart = filter.localPortEnd = kCallPort;
  const auto rule = Create<NrQosRule>();
  rule->Add(filter);
  network.nr->ActivateDedicatedQosFlow(network.ues.Get(ue), flow, rule);

  Listen("ns3::UdpSocketFactory", network.ues.Get(ue)->GetNode(), kCallPort,
         [this](const Packet& packet) {
           SeqTsHeader header;
           packet.PeekHeader(header);
           timely_packets_ +=
               Counts(header.GetTs()) && Simulator::Now() - header.GetTs() <= budget_;
         });
  const InetSocketAddress to(network.ue_addresses.GetAddress(ue), kCallPort);
  const Time start = Seconds(kStartS + kCallPeriodS * ue / network.ues.GetN());
  SendUdp(network.server, to, kCallPacketBytes, kCallPeriodS).Start(start);
  for (Time sent = start; sent < until_; sent += Seconds(kCallPeriodS))
    call_packets_ += Counts(sent);
}

std::vector<double> Traffic::DownloadsMbps() const {
  std::vector<double> mbps;
  for (const std::uint64_t bytes : download_bytes_)
    mbps.push_back(8e-6 * bytes / (until_ - from_).GetSeconds());
  return mbps;
}
