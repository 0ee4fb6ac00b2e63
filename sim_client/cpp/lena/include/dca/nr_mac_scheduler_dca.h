// A 5G-LENA scheduler whose downlink is decided by dca-scheduler: see docs/5g-lena.md.
#pragma once

#include <ns3/nr-mac-scheduler-tdma-pf.h>

#include <memory>

namespace dca::lena {
class Bridge;
}

namespace ns3 {

// Select it with NrHelper::SetSchedulerTypeId. The uplink stays that of NrMacSchedulerTdmaPF.
class NrMacSchedulerDca : public NrMacSchedulerTdmaPF {
 public:
  static TypeId GetTypeId();

  NrMacSchedulerDca();
  ~NrMacSchedulerDca() override;

  // Slots that were scheduled locally, since the service did not answer.
  std::uint64_t GetFallbacks() const;

 private:
  friend class dca::lena::Bridge;

  std::shared_ptr<NrMacSchedulerUeInfo> CreateUeRepresentation(
      const NrMacCschedSapProvider::CschedUeConfigReqParameters& params) const override;
  BeamSymbolMap AssignDLRBG(std::uint32_t symbols, const ActiveUeMap& active) const override;
  void DoDispose() override;

  std::string server_, policy_;
  std::uint32_t precoder_prbs_ = 0, srs_ports_ = 0, max_ues_ = 0;
  Time srs_period_, core_delay_, timeout_;
  mutable std::unique_ptr<dca::lena::Bridge> bridge_;  // from the first UE on
};

}  // namespace ns3
