#include "air.h"

#include <ns3/simulator.h>

using namespace ns3;

namespace {

double Dbm(double watts) { return 30 + 10 * std::log10(watts); }

}  // namespace

Air::Air(const Network& network, Time from) {
  Simulator::Schedule(from, [this, &network] {
    network.channel->TraceConnectWithoutContext("TxSigParams", MakeCallback(&Air::OnSignal, this));
    for (auto gnb = network.gnbs.Begin(); gnb != network.gnbs.End(); ++gnb) {
      const Ptr<NrGnbMac> mac = NrHelper::GetGnbMac(*gnb, 0);
      mac->TraceConnectWithoutContext("DlHarqFeedback", MakeCallback(&Air::OnFeedback, this));
    }
  });
}

void Air::OnSignal(Ptr<SpectrumSignalParameters> signal) {
  const auto data = DynamicCast<NrSpectrumSignalParametersDataFrame>(signal);
  if (!data || !DynamicCast<NrGnbNetDevice>(data->txPhy->GetDevice())) return;
  Burst& burst = bursts_[{data->cellId, Simulator::Now()}];
  burst.seconds = data->duration.GetSeconds();
  const Ptr<const ComplexMatrixArray> precoders = data->precodingMatrix;
  const auto band = data->psd->ConstBandsBegin();
  for (std::size_t prb = 0; prb < data->psd->GetValuesN(); ++prb) {
    if (data->psd->ValuesAt(prb) == 0) continue;
    double share = precoders ? 0 : 1;
    for (std::size_t n = 0; precoders && n < precoders->GetNumRows() * precoders->GetNumCols();
         ++n) {
      share += std::norm(precoders->GetPagePtr(prb)[n]);
    }
    burst.watts += share * data->psd->ValuesAt(prb) * (band->fh - band->fl);
    burst.layers += precoders ? precoders->GetNumCols() : 1;
    burst.prbs.insert(prb);
  }
}

void Air::OnFeedback(const DlHarqInfo& feedback) {
  first_tries_ += feedback.m_numRetx == 0;
  first_failures_ += feedback.m_numRetx == 0 && !feedback.IsReceivedOk();
}

double Air::MeanPowerDbm() const {
  double joules = 0, seconds = 0;
  for (const auto& [start, burst] : bursts_) {
    joules += burst.watts * burst.seconds;
    seconds += burst.seconds;
  }
  return Dbm(joules / seconds);
}

double Air::PeakPowerDbm() const {
  double watts = 0;
  for (const auto& [start, burst] : bursts_) watts = std::max(watts, burst.watts);
  return Dbm(watts);
}

double Air::MeanLayers() const {
  double layers = 0, prbs = 0;
  for (const auto& [start, burst] : bursts_) {
    layers += burst.layers * burst.seconds;
    prbs += burst.prbs.size() * burst.seconds;
  }
  return layers / prbs;
}
