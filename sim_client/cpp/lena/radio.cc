#include "radio.h"

#include <ns3/beam-manager.h>
#include <ns3/node-list.h>
#include <ns3/node.h>
#include <ns3/nr-gnb-net-device.h>
#include <ns3/nr-spectrum-phy.h>
#include <ns3/nr-ue-net-device.h>
#include <ns3/phased-array-spectrum-propagation-loss-model.h>
#include <ns3/uinteger.h>
#include <ns3/wraparound-model.h>

using namespace ns3;

namespace dca::lena {
namespace {

template <typename Device>
std::vector<Ptr<Device>> AllDevices() {
  std::vector<Ptr<Device>> devices;
  for (auto node = NodeList::Begin(); node != NodeList::End(); ++node) {
    for (std::uint32_t n = 0; n < (*node)->GetNDevices(); ++n) {
      if (const auto device = DynamicCast<Device>((*node)->GetDevice(n))) devices.push_back(device);
    }
  }
  return devices;
}

Ptr<PhasedArrayModel> ArrayOf(const NrPhy& phy) {
  return DynamicCast<PhasedArrayModel>(phy.GetSpectrumPhy()->GetAntenna());
}

PhasedArrayModel::ComplexVector BeamTowards(const NrGnbPhy& gnb, const NrUePhy& ue) {
  const Ptr<BeamManager> beams = gnb.GetSpectrumPhy()->GetBeamManager();
  if (!beams) return ArrayOf(gnb)->GetBeamformingVector();
  return beams->GetBeamformingVector(ue.GetSpectrumPhy()->GetDevice());
}

}  // namespace

Gnb GnbOf(const NrMacScheduler& scheduler) {
  for (const Ptr<NrGnbNetDevice>& device : AllDevices<NrGnbNetDevice>()) {
    for (std::uint32_t bwp = 0; bwp < device->GetCcMapSize(); ++bwp) {
      if (PeekPointer(device->GetScheduler(bwp)) != &scheduler) continue;
      return {PeekPointer(device->GetPhy(bwp)), PeekPointer(device->GetMac(bwp))};
    }
  }
  throw std::runtime_error("it is in no gNB; install it with NrHelper::SetSchedulerTypeId");
}

Ptr<NrUePhy> FindUe(const NrGnbPhy& gnb, std::uint16_t rnti) {
  for (const Ptr<NrUeNetDevice>& device : AllDevices<NrUeNetDevice>()) {
    for (std::uint32_t bwp = 0; bwp < device->GetCcMapSize(); ++bwp) {
      const Ptr<NrUePhy> phy = device->GetPhy(bwp);
      const bool is_ours = phy->GetRnti() == rnti && phy->GetCellId() == gnb.GetCellId();
      if (is_ours && phy->GetBwpId() == gnb.GetBwpId()) return phy;
    }
  }
  return nullptr;
}

bool HasMatrices(const NrPhy& phy) {
  const Ptr<SpectrumChannel> channel = phy.GetSpectrumPhy()->GetSpectrumChannel();
  return channel->GetPhasedArraySpectrumPropagationLossModel() && ArrayOf(phy);
}

std::uint32_t Ports(const NrPhy& phy) { return HasMatrices(phy) ? ArrayOf(phy)->GetNumPorts() : 1; }

std::uint32_t RankLimit(const NrUePhy& ue) {
  UintegerValue limit(Ports(ue));
  if (ue.GetPmSearch()) ue.GetPmSearch()->GetAttribute("RankLimit", limit);
  return limit.Get();
}

bool ShareBeam(const NrGnbPhy& gnb, const NrUePhy& a, const NrUePhy& b) {
  if (!HasMatrices(gnb) || ArrayOf(gnb)->GetNumElemsPerPort() == 1) return true;
  return BeamTowards(gnb, a) == BeamTowards(gnb, b);
}

// TDD's channel is the same both ways, so this asks for the downlink's, of a unit signal.
Uplink UplinkOf(NrGnbPhy& gnb, const NrUePhy& ue) {
  const Ptr<SpectrumChannel> channel = gnb.GetSpectrumPhy()->GetSpectrumChannel();
  const Ptr<MobilityModel> handset = ue.GetSpectrumPhy()->GetMobility();
  Ptr<MobilityModel> mast = gnb.GetSpectrumPhy()->GetMobility();
  if (const auto wraparound = channel->GetObject<WraparoundModel>()) {
    mast = wraparound->GetVirtualMobilityModel(mast, handset);
  }
  const Ptr<PropagationLossModel> path_loss = channel->GetPropagationLossModel();
  const auto signal = Create<SpectrumSignalParameters>();
  signal->psd = Create<SpectrumValue>(gnb.GetSpectrumModel());
  *signal->psd = path_loss ? std::pow(10, path_loss->CalcRxPower(0, mast, handset) / 10) : 1;

  const Ptr<PhasedArrayModel> panel = ArrayOf(gnb);
  const PhasedArrayModel::ComplexVector beam_in_use = panel->GetBeamformingVector();
  panel->SetBeamformingVector(BeamTowards(gnb, ue));
  const auto heard =
      channel->GetPhasedArraySpectrumPropagationLossModel()->CalcRxPowerSpectralDensity(
          signal, mast, handset, panel, ArrayOf(ue));
  panel->SetBeamformingVector(beam_in_use);
  if (!heard->spectrumChannelMatrix) {
    throw std::runtime_error("this ChannelModel gives no matrix for an SRS; set SrsPorts to 0");
  }

  const ComplexMatrixArray& matrix = *heard->spectrumChannelMatrix;
  const int prbs = gnb.GetRbNum() / gnb.GetNumRbPerRbg() * gnb.GetNumRbPerRbg();
  Uplink uplink{prbs,
                int(matrix.GetNumRows()),
                int(matrix.GetNumCols()),
                {},
                ue.GetTxPower(),
                gnb.GetNoiseFigure(),
                double(gnb.GetSubcarrierSpacing())};
  for (int prb = 0; prb < prbs; ++prb) {
    for (int row = 0; row < uplink.ue_antennas; ++row) {
      for (int port = 0; port < uplink.antennas; ++port)
        uplink.channel.push_back(matrix(row, port, prb));
    }
  }
  return uplink;
}

}  // namespace dca::lena
