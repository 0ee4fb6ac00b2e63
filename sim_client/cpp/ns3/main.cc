// A cell in ns-3 that the service schedules. A remote host sends to moving users, TCP to the even
// ones and UDP to the odd ones, and FlowMonitor reports what arrives.
#include <ns3/applications-module.h>
#include <ns3/core-module.h>
#include <ns3/flow-monitor-module.h>
#include <ns3/internet-module.h>
#include <ns3/mobility-module.h>
#include <ns3/point-to-point-helper.h>

#include <cstdio>

#include "frame_station.h"
#include "slot_station.h"

using namespace ns3;

namespace {

constexpr double kSpeedsKmh[] = {3, 3, 3, 3, 30, 30, 120, 120};
constexpr std::uint16_t kFirstPort = 9000;  // user n listens on kFirstPort + n

struct Settings {
  std::string server = "127.0.0.1:50051";
  std::string policy = "adaptive";
  bool mid_frame_pilots = false;
  std::uint32_t users = 16;
  double seconds = 2;
  double udp_mbps = 2;
  bool slots = false;
  RadioSettings radio;
  CarrierSettings carrier;
};

Settings ParseFlags(int argc, char** argv) {
  Settings settings;
  CommandLine flags;
  flags.AddValue("server", "The scheduler's address", settings.server);
  flags.AddValue("policy", "The policy, by its listed name", settings.policy);
  flags.AddValue("midFramePilots", "Let users be trained again", settings.mid_frame_pilots);
  flags.AddValue("users", "Users in the cell", settings.users);
  flags.AddValue("seconds", "Simulated time", settings.seconds);
  flags.AddValue("udpMbps", "Rate of each UDP flow", settings.udp_mbps);
  flags.AddValue("antennas", "Antennas of the base station", settings.radio.antennas);
  flags.AddValue("coherenceScale", "Share of coherence reported", settings.radio.coherence_scale);
  flags.AddValue("delayTargetMs", "Bounds starvation; 0: none", settings.radio.delay_target_ms);
  flags.AddValue("slots", "Run in 5G NR slots, on the 3GPP channel", settings.slots);
  flags.AddValue("prbs", "In slots: resource blocks", settings.carrier.prbs);
  flags.AddValue("soundings", "In slots: SRS in each uplink slot", settings.carrier.soundings);
  flags.AddValue("maxUsers", "In slots: most users on a block", settings.carrier.max_users);
  flags.Parse(argc, argv);
  if (!(settings.users >= 1 && settings.users <= 4096 && settings.seconds > 0 &&
        settings.udp_mbps > 0 && settings.radio.antennas >= 1 && settings.radio.antennas <= 1024)) {
    throw std::runtime_error("users (to 4096), antennas (to 1024), seconds and udpMbps must be > 0");
  }
  if (settings.carrier.soundings < 0 || settings.carrier.max_users < 1) {
    throw std::runtime_error("soundings must be 0 or more, and maxUsers 1 or more");
  }
  return settings;
}

double SpeedKmh(std::uint32_t user) { return kSpeedsKmh[user % std::size(kSpeedsKmh)]; }

void Place(Ptr<Node> mast, const NodeContainer& users) {
  MobilityHelper mobility;
  mobility.Install(mast);
  mast->GetObject<MobilityModel>()->SetPosition({0, 0, 25});
  mobility.SetPositionAllocator("ns3::RandomDiscPositionAllocator", "Z", DoubleValue(1.5), "Rho",
                                StringValue("ns3::UniformRandomVariable[Min=60|Max=150]"));
  for (std::uint32_t n = 0; n < users.GetN(); ++n) {
    const auto speed = CreateObjectWithAttributes<ConstantRandomVariable>(
        "Constant", DoubleValue(SpeedKmh(n) / 3.6));
    mobility.SetMobilityModel("ns3::RandomWalk2dMobilityModel", "Speed", PointerValue(speed),
                              "Distance", DoubleValue(50), "Bounds",
                              RectangleValue(Rectangle(-200, 200, -200, 200)));
    mobility.Install(users.Get(n));
  }
}

// Gives a link a subnet of its own, and the far node its way out. Returns that node's address.
Ipv4Address Number(Ipv4AddressHelper& subnets, const NetDeviceContainer& link) {
  const Ipv4InterfaceContainer ends = subnets.Assign(link);
  subnets.NewNetwork();
  const auto [stack, interface] = ends.Get(1);
  Ipv4StaticRoutingHelper().GetStaticRouting(stack)->SetDefaultRoute(ends.GetAddress(0), interface);
  return ends.GetAddress(1);
}

void StartFlow(Ptr<Node> host, Ptr<Node> user, InetSocketAddress to, bool is_tcp, double udp_mbps) {
  const std::string protocol = is_tcp ? "ns3::TcpSocketFactory" : "ns3::UdpSocketFactory";
  PacketSinkHelper(protocol, to).Install(user);
  if (is_tcp) {
    BulkSendHelper(protocol, to).Install(host);
    return;
  }
  OnOffHelper source(protocol, to);
  source.SetConstantRate(DataRate(udp_mbps * 1e6), 1200);
  source.Install(host);
}

void PrintFlows(FlowMonitorHelper& monitor, const Settings& settings) {
  const auto classifier = DynamicCast<Ipv4FlowClassifier>(monitor.GetClassifier());
  std::map<std::uint32_t, FlowMonitor::FlowStats> downlinks;
  for (const auto& [id, stats] : monitor.GetMonitor()->GetFlowStats()) {
    const std::uint32_t user = classifier->FindFlow(id).destinationPort - kFirstPort;
    if (user < settings.users) downlinks[user] = stats;
  }
  double total_mbps = 0;
  std::printf("user  flow  km/h   Mbit/s  delay ms\n");
  for (const auto& [user, stats] : downlinks) {
    const double mbps = 8e-6 * stats.rxBytes / settings.seconds;
    const double delay_ms = 1e3 * stats.delaySum.GetSeconds() / stats.rxPackets;
    std::printf("%4u  %4s  %4.0f  %7.2f  %8.1f\n", user, user % 2 == 0 ? "TCP" : "UDP",
                SpeedKmh(user), mbps, stats.rxPackets ? delay_ms : NAN);
    total_mbps += mbps;
  }
  std::printf("%s: %.2f Mbit/s", settings.policy.c_str(), total_mbps);
}

dca::ClientOptions ClientOptionsOf(const Settings& settings) {
  dca::ClientOptions options;
  options.address = settings.server;
  options.cell_id = "ns-3";
  options.policy.set_name(settings.policy);
  options.cell.set_mid_frame_pilots(settings.mid_frame_pilots);
  // Simulated time can wait, and a search bounded by sets visited repeats exactly.
  options.deadline = std::chrono::minutes(2);
  options.policy.set_budget_us(1000000);
  options.policy.set_budget_nodes(5000);
  return options;
}

dca::CellOptions CellOptionsOf(const Settings& settings) {
  dca::CellOptions options;
  options.address = settings.server;
  options.config.set_cell_id("ns-3");
  options.config.mutable_policy()->set_name(settings.policy);
  options.timeout = std::chrono::seconds(30);
  return options;
}

template <typename Station>
void Simulate(const Settings& settings, Station& station, void (Station::*start)()) {
  FlowMonitorHelper monitor;
  monitor.InstallAll();
  Simulator::Schedule(MilliSeconds(1), start, &station);
  Simulator::Stop(Seconds(settings.seconds));
  Simulator::Run();
  PrintFlows(monitor, settings);
}

void Run(const Settings& settings) {
  Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(1400));
  const NodeContainer core(2), users(settings.users);
  const Ptr<Node> mast = core.Get(0), host = core.Get(1);
  InternetStackHelper().InstallAll();
  Place(mast, users);
  Downlink downlink(mast);

  PointToPointHelper backhaul;
  backhaul.SetDeviceAttribute("DataRate", StringValue("10Gbps"));
  backhaul.SetChannelAttribute("Delay", StringValue("2ms"));
  Ipv4AddressHelper subnets("10.0.0.0", "255.255.255.252");
  Number(subnets, backhaul.Install(core));
  for (std::uint32_t n = 0; n < users.GetN(); ++n) {
    const InetSocketAddress to(Number(subnets, downlink.Attach(users.Get(n))), kFirstPort + n);
    StartFlow(host, users.Get(n), to, n % 2 == 0, settings.udp_mbps);
  }

  if (settings.slots) {
    SlotStation station(downlink, settings.radio.antennas, settings.carrier, CellOptionsOf(settings));
    Simulate(settings, station, &SlotStation::StartSlot);
    std::printf(", %.1f%% errors", 100 * station.bler());
    std::cout << " in " << station.decisions() << " slots, " << station.fallbacks();
  } else {
    FrameStation station(downlink, settings.radio, ClientOptionsOf(settings));
    Simulate(settings, station, &FrameStation::StartFrame);
    std::cout << " in " << station.frames() << " frames, " << station.fallbacks();
  }
  std::cout << " fallbacks\n";
  Simulator::Destroy();
}

}  // namespace

int main(int argc, char** argv) {
  try {
    Run(ParseFlags(argc, argv));
  } catch (const std::runtime_error& error) {
    std::cerr << "ns3_cell: " << error.what() << '\n';
    return 1;
  }
}
