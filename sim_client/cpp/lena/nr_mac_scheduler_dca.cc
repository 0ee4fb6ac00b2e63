#include "dca/nr_mac_scheduler_dca.h"

#include <ns3/string.h>
#include <ns3/uinteger.h>

#include "bridge.h"

namespace ns3 {

NS_OBJECT_ENSURE_REGISTERED(NrMacSchedulerDca);

TypeId NrMacSchedulerDca::GetTypeId() {
  using Self = NrMacSchedulerDca;
  static const TypeId type =
      TypeId("ns3::NrMacSchedulerDca")
          .SetParent<NrMacSchedulerTdmaPF>()
          .AddConstructor<Self>()
          .AddAttribute("Server", "HOST:PORT or local:PATH, or several replicas by commas",
                        StringValue("127.0.0.1:50051"), MakeStringAccessor(&Self::server_),
                        MakeStringChecker())
          .AddAttribute("Policy", "The policy, by its listed name", StringValue("adaptive"),
                        MakeStringAccessor(&Self::policy_), MakeStringChecker())
          .AddAttribute("PrecoderPrbs", "PRBs that share a precoder: 2 or 4", UintegerValue(2),
                        MakeUintegerAccessor(&Self::precoder_prbs_),
                        MakeUintegerChecker<std::uint32_t>())
          .AddAttribute("MaxUes", "Most UEs on one PRB; 0: no limit", UintegerValue(0),
                        MakeUintegerAccessor(&Self::max_ues_), MakeUintegerChecker<std::uint32_t>())
          .AddAttribute("SrsPorts", "At each occasion; 16 take one downlink symbol. 0: no SRS",
                        UintegerValue(32), MakeUintegerAccessor(&Self::srs_ports_),
                        MakeUintegerChecker<std::uint32_t>(0, 96))
          .AddAttribute("SrsPeriod", "The least time between SRS occasions",
                        TimeValue(MicroSeconds(2500)), MakeTimeAccessor(&Self::srs_period_),
                        MakeTimeChecker(Time(0)))
          .AddAttribute("CoreDelay", "What the core network takes of a 5QI's delay budget",
                        TimeValue(MilliSeconds(2)), MakeTimeAccessor(&Self::core_delay_),
                        MakeTimeChecker(Time(0)))
          .AddAttribute("Timeout", "Wall-clock time that a slot waits for the service",
                        TimeValue(Seconds(10)), MakeTimeAccessor(&Self::timeout_),
                        MakeTimeChecker(Time(0)));
  return type;
}

NrMacSchedulerDca::NrMacSchedulerDca() = default;

NrMacSchedulerDca::~NrMacSchedulerDca() = default;

std::uint64_t NrMacSchedulerDca::GetFallbacks() const { return bridge_ ? bridge_->fallbacks() : 0; }

std::shared_ptr<NrMacSchedulerUeInfo> NrMacSchedulerDca::CreateUeRepresentation(
    const NrMacCschedSapProvider::CschedUeConfigReqParameters& params) const {
  if (!bridge_)
    bridge_ = std::make_unique<dca::lena::Bridge>(const_cast<NrMacSchedulerDca&>(*this));
  const std::shared_ptr<NrMacSchedulerUeInfo> ue =
      NrMacSchedulerTdmaPF::CreateUeRepresentation(params);
  bridge_->AddUe(ue);
  return ue;
}

// The stack grants nothing, and so has no HARQ processes of its own in the downlink.
NrMacSchedulerNs3::BeamSymbolMap NrMacSchedulerDca::AssignDLRBG(std::uint32_t,
                                                                const ActiveUeMap& active) const {
  BeamSymbolMap symbols;
  for (const auto& [beam, ues] : active) symbols[beam] = 0;
  return symbols;
}

void NrMacSchedulerDca::DoDispose() {
  bridge_.reset();
  NrMacSchedulerTdmaPF::DoDispose();
}

}  // namespace ns3
