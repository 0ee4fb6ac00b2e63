// Downloads in a 5G-LENA cell, under our scheduler or the stack's own. See docs/5g-lena.md.
#include <ns3/core-module.h>

#include <cstdio>
#include <numeric>

#include "air.h"
#include "dca/nr_mac_scheduler_dca.h"
#include "traffic.h"

using namespace ns3;

namespace {

void Require(bool holds, const char* otherwise) {
  if (holds) return;
  std::fprintf(stderr, "lena_cell: %s\n", otherwise);
  std::exit(2);
}

bool IsKnown(std::uint32_t five_qi) try {
  return five_qi < 256 && NrQosFlow(NrQosFlow::FiveQi(five_qi)).GetPacketDelayBudgetMs();
} catch (const std::out_of_range&) {
  return false;
}

Settings ParseFlags(int argc, char** argv) {
  Settings s;
  CommandLine flags;
  flags.AddValue("scheduler", "dca, or pf for the stack's NrMacSchedulerTdmaPF", s.scheduler);
  flags.AddValue("server", "The scheduler's address", s.server);
  flags.AddValue("cells", "Sectors, in a row", s.cells);
  flags.AddValue("ues", "UEs in each cell", s.ues);
  flags.AddValue("uePorts", "A UE's antennas: 1, 2 or 4", s.ue_ports);
  flags.AddValue("kmh", "The UEs' speed", s.kmh);
  flags.AddValue("seed", "The drop", s.seed);
  flags.AddValue("seconds", "Simulated time that is measured", s.seconds);
  flags.AddValue("warmUp", "Simulated seconds before that", s.warm_up_s);
  flags.AddValue("traffic", "The downloads: udp or tcp", s.traffic);
  flags.AddValue("calls", "UEs in each cell that also get 200 bytes every 10 ms", s.calls);
  flags.AddValue("fiveQi", "The calls' 5QI", s.five_qi);
  flags.AddValue("srs", "Whether dca gets an SRS", s.srs);
  flags.AddValue("json", "Print JSON", s.json);
  flags.Parse(argc, argv);
  Require(s.scheduler == "dca" || s.scheduler == "pf", "--scheduler must be dca or pf");
  Require(s.traffic == "udp" || s.traffic == "tcp", "--traffic must be udp or tcp");
  Require(1 <= s.cells && s.cells <= 16, "--cells must be from 1 to 16");
  Require(1 <= s.ues && s.ues <= 256, "--ues must be from 1 to 256");
  Require(s.ue_ports == 1 || s.ue_ports == 2 || s.ue_ports == 4, "--uePorts must be 1, 2 or 4");
  Require(s.kmh >= 0 && s.seconds > 0, "--kmh must be 0 or more, and --seconds positive");
  Require(s.warm_up_s >= 0.06, "--warmUp must be 0.06 or more, for the UEs to attach");
  Require(s.calls <= s.ues, "--calls must be at most --ues");
  Require(IsKnown(s.five_qi), "--fiveQi must be one that the stack knows");
  return s;
}

// The command line can change these, as in --ns3::NrGnbPhy::CsiRsPeriodicity=20.
void SetDefaults(const Settings& settings) {
  // UEs search the whole Type I codebook, over all ranks, as often as serves pf best.
  Config::SetDefault("ns3::NrUePhy::WbPmiUpdateInterval", TimeValue(MilliSeconds(20)));
  Config::SetDefault("ns3::NrUePhy::SbPmiUpdateInterval", TimeValue(MilliSeconds(5)));
  Config::SetDefault("ns3::NrPmSearchFull::CodebookType", TypeIdValue(NrCbTypeOneSp::GetTypeId()));
  Config::SetDefault("ns3::NrPmSearch::SubbandSize", UintegerValue(4));
  // RLC waits for a missing PDU as long as HARQ may take, which has four tries under pf.
  const Time reordering = MilliSeconds(settings.scheduler == "pf" ? 20 : 50);
  Config::SetDefault("ns3::NrRlcUm::ReorderingTimer", TimeValue(reordering));
  // ns-3's own buffers are too small for these rates.
  Config::SetDefault("ns3::NrRlcUm::MaxTxBufferSize", UintegerValue(1 << 20));
  Config::SetDefault("ns3::TcpSocketBase::MinRto", TimeValue(MilliSeconds(200)));  // as in Linux
  Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(1400));
  Config::SetDefault("ns3::TcpSocket::SndBufSize", UintegerValue(1 << 19));
  Config::SetDefault("ns3::TcpSocket::RcvBufSize", UintegerValue(1 << 19));
}

std::uint64_t Fallbacks(const Network& network) {
  std::uint64_t slots = 0;
  for (auto gnb = network.gnbs.Begin(); gnb != network.gnbs.End(); ++gnb) {
    const auto ours = DynamicCast<NrMacSchedulerDca>(NrHelper::GetScheduler(*gnb, 0));
    slots += ours ? ours->GetFallbacks() : 0;
  }
  return slots;
}

// N times the geometric mean.
double FairMbps(const std::vector<double>& mbps) {
  double logs = 0;
  for (const double each : mbps) logs += std::log(each);
  return mbps.size() * std::exp(logs / mbps.size());
}

void Print(const Settings& settings, const Network& network, const Traffic& traffic,
           const Air& air) {
  const std::vector<double> mbps = traffic.DownloadsMbps();
  const std::pair<const char*, double> figures[] = {
      {"throughput_mbps", std::accumulate(mbps.begin(), mbps.end(), 0.0)},
      {"fair_mbps", FairMbps(mbps)},
      {"bler", air.Bler()},
      {"layers", air.MeanLayers()},
      {"power_dbm", air.MeanPowerDbm()},
      {"peak_power_dbm", air.PeakPowerDbm()},
      {"calls_in_budget", traffic.InBudget()},
      {"fallbacks", Fallbacks(network)}};
  if (settings.json) std::printf(R"({"scheduler": "%s", )", settings.scheduler.c_str());
  for (const auto& [name, value] : figures) {
    if (std::isfinite(value))
      std::printf(settings.json ? R"("%s": %g, )" : "%-16s %g\n", name, value);
  }
  std::fputs(settings.json ? R"("ue_mbps": [)" : "ue_mbps          ", stdout);
  for (std::size_t ue = 0; ue < mbps.size(); ++ue) std::printf("%s%.2f", ue ? ", " : "", mbps[ue]);
  std::puts(settings.json ? "]}" : "");
}

}  // namespace

int main(int argc, char** argv) {
  SetDefaults(ParseFlags(argc, argv));
  const Settings settings = ParseFlags(argc, argv);  // again, so that its --ns3:: flags win
  RngSeedManager::SetRun(settings.seed);
  const Network network = Build(settings);
  const Time from = Seconds(settings.warm_up_s);
  Traffic traffic(settings, network, from, from + Seconds(settings.seconds));
  Air air(network, from);
  Simulator::Stop(traffic.end());
  Simulator::Run();
  Print(settings, network, traffic, air);
  Simulator::Destroy();
}
