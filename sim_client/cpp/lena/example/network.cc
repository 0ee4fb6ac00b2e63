#include "network.h"

#include <ns3/antenna-module.h>
#include <ns3/core-module.h>
#include <ns3/mobility-module.h>
#include <ns3/spectrum-transmit-filter.h>

#include "dca/nr_mac_scheduler_dca.h"

using namespace ns3;

namespace {

// The deployment is TR 38.901's, table 7.8-1.
constexpr double kSiteDistanceM = 500, kNearestM = 35, kMastM = 25, kHandsetM = 1.5;
constexpr double kGnbPowerDbm = 44, kUePowerDbm = 23, kGnbNoiseFigureDb = 5, kUeNoiseFigureDb = 9;
constexpr double kDowntiltRad = 12 * M_PI / 180;
constexpr double kCarrierHz = 3.5e9, kBandwidthHz = 20e6, kGuardShare = 0.06;  // leaves 52 PRBs

// UEs never listen while others send, and their channels to each other are slow to compute.
class NoUeToUe : public SpectrumTransmitFilter {
  bool DoFilter(Ptr<const SpectrumSignalParameters> signal, Ptr<const SpectrumPhy> to) override {
    return DynamicCast<NrUeNetDevice>(signal->txPhy->GetDevice()) &&
           DynamicCast<NrUeNetDevice>(to->GetDevice());
  }
  int64_t DoAssignStreams(int64_t) override { return 0; }
};

void Put(Ptr<Node> node, Vector place_m, Vector speed_m_per_s) {
  const auto mobility = CreateObject<ConstantVelocityMobilityModel>();
  mobility->SetPosition(place_m);
  mobility->SetVelocity(speed_m_per_s);
  node->AggregateObject(mobility);
}

// The sites stand in a row along y, and all look along x. UEs are spread evenly over 120 degrees.
void Place(const Settings& settings, const NodeContainer& masts, const NodeContainer& handsets) {
  const auto random = CreateObject<UniformRandomVariable>();
  random->SetStream(0);
  const double farthest_m = kSiteDistanceM / std::sqrt(3), speed = settings.kmh / 3.6;
  for (std::uint32_t n = 0; n < masts.GetN(); ++n)
    Put(masts.Get(n), {0, n * kSiteDistanceM, kMastM}, {});
  for (std::uint32_t n = 0; n < handsets.GetN(); ++n) {
    const double range_m =
        std::sqrt(random->GetValue(kNearestM * kNearestM, farthest_m * farthest_m));
    const double bearing = random->GetValue(-M_PI / 3, M_PI / 3),
                 heading = random->GetValue(0, 2 * M_PI);
    const double site_y_m = n / settings.ues * kSiteDistanceM;
    Put(handsets.Get(n),
        {range_m * std::cos(bearing), site_y_m + range_m * std::sin(bearing), kHandsetM},
        {speed * std::cos(heading), speed * std::sin(heading), 0});
  }
}

// Each port is one element, so there is no analog beam, and all the steering is the precoder's.
void SetRadios(const Settings& settings, NrHelper& nr) {
  nr.SetupGnbAntennas({.antennaElem = "ns3::ThreeGppAntennaModel",
                       .nAntCols = 8,
                       .nAntRows = 2,
                       .isDualPolarized = true,
                       .nHorizPorts = 8,
                       .nVertPorts = 2,
                       .polSlantAngle = M_PI / 4,
                       .downtiltAngle = kDowntiltRad});
  const std::size_t columns = (settings.ue_ports + 1) / 2;
  nr.SetupUeAntennas(
      {.nAntCols = columns, .isDualPolarized = settings.ue_ports > 1, .nHorizPorts = columns});
  nr.SetGnbPhyAttribute("Numerology", UintegerValue(1));
  nr.SetGnbPhyAttribute("Pattern", StringValue("DL|DL|DL|S|UL|"));
  nr.SetGnbPhyAttribute("RbOverhead", DoubleValue(kGuardShare));
  nr.SetGnbPhyAttribute("TxPower", DoubleValue(kGnbPowerDbm));
  nr.SetGnbPhyAttribute("NoiseFigure", DoubleValue(kGnbNoiseFigureDb));
  nr.SetUePhyAttribute("TxPower", DoubleValue(kUePowerDbm));
  nr.SetUePhyAttribute("NoiseFigure", DoubleValue(kUeNoiseFigureDb));
  nr.SetDlErrorModel("ns3::NrEesmIrT2");
  nr.SetUlErrorModel("ns3::NrEesmIrT1");
}

void SetScheduler(const Settings& settings, NrHelper& nr) {
  if (settings.scheduler == "pf") {
    // It does best where a UE reports after every PDSCH, and not only after a CSI-RS.
    nr.SetAttribute("CsiFeedbackFlags", UintegerValue(CQI_PDSCH_MIMO));
    return nr.SetSchedulerTypeId(NrMacSchedulerTdmaPF::GetTypeId());
  }
  nr.SetAttribute("CsiFeedbackFlags", UintegerValue(CQI_CSI_RS | CQI_CSI_IM));
  nr.SetSchedulerTypeId(NrMacSchedulerDca::GetTypeId());
  nr.SetSchedulerAttribute("Server", StringValue(settings.server));
  if (!settings.srs) nr.SetSchedulerAttribute("SrsPorts", UintegerValue(0));
}

}  // namespace

Network Build(const Settings& settings) {
  const NodeContainer masts(settings.cells), handsets(settings.cells * settings.ues);
  Place(settings, masts, handsets);
  const auto core = CreateObject<NrPointToPointEpcHelper>();
  Network network{CreateObject<NrHelper>(), {}, {}, {}, {}, {}};
  NrHelper& nr = *network.nr;
  nr.SetEpcHelper(core);
  SetRadios(settings, nr);
  SetScheduler(settings, nr);

  OperationBandInfo band =
      CcBwpCreator().CreateOperationBandContiguousCc({kCarrierHz, kBandwidthHz});
  const auto channels = CreateObject<NrChannelHelper>();
  channels->ConfigureFactories("UMa");
  channels->AssignChannelsToBands({band});
  const BandwidthPartInfoPtrVector parts = CcBwpCreator::GetAllBwps({band});
  network.channel = parts[0].get()->GetChannel();
  network.channel->AddSpectrumTransmitFilter(CreateObject<NoUeToUe>());

  network.gnbs = nr.InstallGnbDevice(masts, parts);
  network.ues = nr.InstallUeDevice(handsets, parts);
  nr.AssignStreams({network.gnbs, network.ues}, 1);
  network.server = core->SetupRemoteHost("100Gb/s", 2500, MilliSeconds(1)).first;
  InternetStackHelper().Install(handsets);
  network.ue_addresses = core->AssignUeIpv4Address(network.ues);
  for (std::uint32_t n = 0; n < network.ues.GetN(); ++n) {
    nr.AttachToGnb(network.ues.Get(n), network.gnbs.Get(n / settings.ues));
  }
  return network;
}
