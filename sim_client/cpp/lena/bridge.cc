#include "bridge.h"

#include <ns3/nr-amc.h>
#include <ns3/rng-seed-manager.h>
#include <ns3/simulator.h>

#include <iostream>
#include <numeric>

using namespace ns3;

namespace dca::lena {
namespace {

// The stack's RLC AM cannot cut a PDU again, so most scripts use UM, where an abandoned TB is lost.
constexpr int kMostTransmissions = 8;
constexpr double kBlerWithoutHarq = 0.01;

// An exception would have to pass through the simulator, which does not expect one.
template <typename Work>
void ExitOnError(Work work) {
  try {
    work();
  } catch (const std::runtime_error& error) {
    std::cerr << "NrMacSchedulerDca: " << error.what() << std::endl;
    std::fflush(nullptr);
    std::_Exit(1);
  }
}

void Require(bool holds, const std::string& otherwise) {
  if (!holds) throw std::runtime_error(otherwise);
}

// The stack gives no access to a channel that is empty.
std::map<std::uint8_t, NrMacSchedulerLC*> ChannelsWithData(const NrMacSchedulerUeInfo& info) {
  std::map<std::uint8_t, NrMacSchedulerLC*> channels;
  for (const auto& [group_id, group] : info.m_dlLCG) {
    for (const std::uint8_t id : group->GetActiveLCIds()) channels[id] = group->GetLC(id).get();
  }
  return channels;
}

LogicalChannel Read(const NrMacSchedulerLC& lc) {
  const bool is_guaranteed = lc.m_resourceType && lc.m_eRabGuaranteedBitrateDl != UINT64_MAX;
  return {std::uint8_t(lc.m_id),
          lc.m_fiveQi,
          lc.m_priority,
          is_guaranteed ? double(lc.m_eRabGuaranteedBitrateDl) : 0,
          lc.m_rlcStatusPduSize,
          lc.m_rlcRetransmissionQueueSize,
          lc.m_rlcTransmissionQueueSize,
          double(lc.m_rlcTransmissionQueueHolDelay)};
}

// Those that have had data, and are not released. `known` has the last of each.
std::vector<LogicalChannel> ReadAll(const NrMacSchedulerUeInfo& info,
                                    std::map<std::uint8_t, LogicalChannel>& known) {
  for (auto& [id, each] : known) each.status_bytes = each.retransmit_bytes = each.new_bytes = 0;
  for (const auto& [id, lc] : ChannelsWithData(info)) known[id] = Read(*lc);
  std::vector<LogicalChannel> channels;
  for (const auto& [group_id, group] : info.m_dlLCG) {
    for (const std::uint8_t id : group->GetLCId()) {
      if (known.count(id)) channels.push_back(known[id]);
    }
  }
  return channels;
}

void WriteBack(const Ue& ue, const NrMacSchedulerUeInfo& info) {
  const auto channels = ChannelsWithData(info);
  for (const LogicalChannel& channel : ue.channels) {
    if (!channels.count(channel.id)) continue;
    channels.at(channel.id)->m_rlcStatusPduSize = channel.status_bytes;
    channels.at(channel.id)->m_rlcRetransmissionQueueSize = channel.retransmit_bytes;
    channels.at(channel.id)->m_rlcTransmissionQueueSize = channel.new_bytes;
  }
}

}  // namespace

Bridge::Bridge(NrMacSchedulerDca& scheduler)
    : scheduler_(scheduler), mac_(*scheduler.m_macSchedSapUser) {
  scheduler.SetMacSchedSapUser(this);
}

// Not before the first slot, since a script may set any attribute until then.
void Bridge::Open() {
  gnb_ = GnbOf(scheduler_);
  const Settings settings = ReadSettings();
  config_ = settings.options.config;
  cell_ = std::make_unique<Cell>(settings, std::cerr);
  std::seed_seq seed{std::uint64_t{RngSeedManager::GetSeed()}, RngSeedManager::GetRun(),
                     std::uint64_t{GetCellId()}, std::uint64_t{GetBwpId()}};
  random_.seed(seed);
  gnb_.mac->TraceConnectWithoutContext("DlHarqFeedback", MakeCallback(&Bridge::OnFeedback, this));
  scheduler_.TraceConnectWithoutContext("CsiFeedbackReceived", MakeCallback(&Bridge::OnCsi, this));
}

Settings Bridge::ReadSettings() const {
  const NrMacSchedulerDca& ours = scheduler_;
  Require(!ours.IsDlMcsFixed(),
          "FixedMcsDl cannot work, since the MCS depends on who shares a PRB");
  Require(!ours.m_nrFhSchedSapProvider, "fronthaul control (EnableFhControl) cannot work with it");
  Require(ours.precoder_prbs_ == 2 || ours.precoder_prbs_ == 4,
          "PrecoderPrbs must be 2 or 4 (TS 38.214, section 5.1.2.3)");
  Settings settings;
  settings.options.address = ours.server_;
  settings.options.timeout = std::chrono::microseconds(ours.timeout_.GetMicroSeconds());
  v1::CellConfig& config = settings.options.config;
  config.set_cell_id("lena-cell" + std::to_string(GetCellId()) + "-bwp" +
                     std::to_string(GetBwpId()));
  config.mutable_policy()->set_name(ours.policy_);
  config.set_antennas(Ports(*gnb_.phy));
  config.set_prbs(ours.GetBandwidthInRbg() * GetNumRbPerRbg());
  config.set_numerology(gnb_.phy->GetNumerology());
  config.set_carrier_hz(gnb_.phy->GetCentralFrequency());
  config.set_subband_prbs(
      std::lcm(ours.precoder_prbs_, GetNumRbPerRbg()));  // a DCI names whole RBGs
  if (ours.max_ues_) config.set_max_ues(ours.max_ues_);
  config.set_harq_processes(GetNumHarqProcess());
  config.set_max_transmissions(ours.IsHarqReTxEnable() ? kMostTransmissions : 1);
  if (!ours.IsHarqReTxEnable()) config.set_target_bler(kBlerWithoutHarq);
  settings.pattern = gnb_.phy->GetPattern();
  settings.lead_slots = gnb_.phy->GetL1L2CtrlLatency() + gnb_.phy->GetN0Delay();
  settings.n1_slots = gnb_.phy->GetN1Delay();
  const Ptr<const NrAmc> amc = ours.GetDlAmc();
  const std::string error_model = amc->GetErrorModelType().GetName();
  Require(!error_model.starts_with("ns3::NrEesmCc") || !ours.IsHarqReTxEnable() ||
              config.antennas() == 1,
          error_model + " cannot combine transmissions of different ranks; use NrEesmIrT1 or T2");
  settings.mcs_table = error_model.ends_with("T2") ? 2 : 1;
  settings.max_mcs = std::min<std::uint32_t>(amc->GetMaxMcs(), std::uint8_t(ours.GetMaxDlMcs()));
  settings.srs_ports = config.antennas() > 1 ? ours.srs_ports_ : 0;
  settings.srs_period_slots = ours.srs_period_.GetNanoSeconds() / GetSlotPeriod().GetNanoSeconds();
  settings.core_delay_ms = ours.core_delay_.GetSeconds() * 1e3;
  settings.tb_bytes = [amc](int mcs, int rank, int prbs) {
    return amc->CalculateTbSize(mcs, rank, prbs);
  };
  return settings;
}

// The stack decides a slot's uplink first, and puts it at the slot's end.
void Bridge::SchedConfigInd(const SchedConfigIndParameters& params) {
  const std::uint64_t slot = params.m_sfnSf.Normalize();
  std::uint32_t& end_symbol = uplink_starts_.try_emplace(slot, GetSymbolsPerSlot()).first->second;
  for (const VarTtiAllocInfo& each : params.m_slotAllocInfo.m_varTtiAllocInfo) {
    if (each.m_dci->m_format != DciInfoElementTdma::UL) continue;
    end_symbol = std::min<std::uint32_t>(end_symbol, each.m_dci->m_symStart);
  }
  SchedConfigIndParameters filled = params;
  if (params.m_slotAllocInfo.m_type == SlotAllocInfo::DL) {
    ExitOnError([&] { AddGrants(filled.m_slotAllocInfo, end_symbol); });
  }
  if (uplink_starts_.size() > 100) uplink_starts_.erase(uplink_starts_.begin());
  mac_.SchedConfigInd(filled);
}

void Bridge::AddGrants(SlotAllocInfo& slot, std::uint32_t end_symbol) {
  if (!cell_) Open();
  const std::uint32_t first_symbol = scheduler_.GetDlCtrlSyms();
  SlotRoom room{end_symbol - std::min(first_symbol, end_symbol)};
  room.first_symbol = std::min(first_symbol, 2u);
  const std::vector<bool> free_rbgs = scheduler_.GetDlBitmask();
  for (std::uint32_t rbg = 0; rbg < free_rbgs.size(); ++rbg) {
    if (!free_rbgs[rbg]) room.reserved_prbs.push_back(rbg * GetNumRbPerRbg());
  }
  const std::uint64_t number = slot.m_sfnSf.Normalize();
  std::vector<Ue> ues = Ues();
  const Slot decided = cell_->Schedule(number, room, ues);
  for (const Ue& ue : ues) WriteBack(ue, *members_.at(ue.rnti).info.lock());
  for (const Dci& dci : decided.dcis)
    slot.m_varTtiAllocInfo.push_back(AllocationOf(dci, decided.symbols));
  if (!decided.dcis.empty()) slot.m_numSymAlloc += decided.symbols;
  if (decided.sound.empty()) return;
  const std::uint64_t lead_slots = number - gnb_.phy->GetCurrentSfnSf().Normalize();
  const Time until_srs =
      GetSlotPeriod() * lead_slots + gnb_.phy->GetSymbolPeriod() * (first_symbol + decided.symbols);
  Simulator::Schedule(until_srs, &Bridge::Sound, this, number, decided.sound);
}

std::vector<Ue> Bridge::Ues() {
  std::erase_if(members_, [](const auto& each) { return each.second.info.expired(); });
  std::vector<Ue> ues;
  std::vector<Ptr<NrUePhy>> beams;  // a UE in each
  for (auto& [rnti, member] : members_) {
    if (!member.phy) member.phy = FindUe(*gnb_.phy, rnti);
    if (!member.phy) continue;
    const auto is_shared = [&](Ptr<NrUePhy> other) {
      return ShareBeam(*gnb_.phy, *member.phy, *other);
    };
    const std::size_t beam = std::find_if(beams.begin(), beams.end(), is_shared) - beams.begin();
    if (beam == beams.size()) beams.push_back(member.phy);
    ues.push_back({rnti, Ports(*member.phy), int(beam),
                   ReadAll(*member.info.lock(), member.channels), RankLimit(*member.phy)});
    if (config_.antennas() > 1 && !(member.phy->GetCsiFeedbackType() & CQI_CSI_RS)) {
      WarnOnce(
          "a CQI from the PDSCH counts the other UEs' layers as noise; "
          "set NrHelper's CsiFeedbackFlags to CQI_CSI_RS | CQI_CSI_IM");
    }
  }
  if (beams.size() > 1) {
    WarnOnce(
        "UEs on different analog beams take turns by the slot, which can cost rate and delay; "
        "for MU-MIMO, give the gNB one element to a port, or no beamforming helper");
  }
  return ues;
}

VarTtiAllocInfo Bridge::AllocationOf(const Dci& dci, std::uint32_t symbols) const {
  const CellGrant& grant = dci.grant;
  const std::uint32_t ports = config_.antennas();
  const auto precoders = Create<ComplexMatrixArray>(ports, grant.layers, gnb_.phy->GetRbNum());
  std::vector<bool> rbgs(scheduler_.GetBandwidthInRbg());
  for (std::uint32_t n = 0; n < grant.prbs; ++n) {
    const std::uint32_t prb = grant.first_prb + n;
    rbgs[prb / GetNumRbPerRbg()] = true;
    auto entry = grant.precoder.begin() + n / config_.subband_prbs() * ports * grant.layers;
    for (std::uint32_t port = 0; port < ports; ++port) {
      for (std::uint32_t layer = 0; layer < grant.layers; ++layer)
        (*precoders)(port, layer, prb) = *entry++;
    }
  }
  VarTtiAllocInfo allocation(std::make_shared<DciInfoElementTdma>(
      grant.ue, DciInfoElementTdma::DL, scheduler_.GetDlCtrlSyms(), symbols, grant.mcs,
      grant.layers, precoders, dci.tb_bytes, grant.transmission == 1, dci.rv,
      DciInfoElementTdma::DATA, GetBwpId(), scheduler_.GetTpc()));
  allocation.m_dci->m_harqProcess = grant.process;
  allocation.m_dci->m_rbgBitmask = rbgs;
  for (const auto [channel, bytes] : dci.opportunities)
    allocation.m_rlcPduInfo.emplace_back(channel, bytes);
  return allocation;
}

// The estimates reach the scheduler a slot later.
void Bridge::Sound(std::uint64_t slot, const std::vector<std::uint32_t>& rntis) {
  for (const std::uint32_t rnti : rntis) {
    if (!members_.count(rnti) || !members_[rnti].phy) continue;
    v1::Srs srs;
    ExitOnError([&] { srs = Estimate(UplinkOf(*gnb_.phy, *members_[rnti].phy), random_); });
    srs.set_ue(rnti);
    srs.set_slot(slot);
    Simulator::Schedule(GetSlotPeriod(), [this, srs] { cell_->client().RecordSrs(srs); });
  }
}

void Bridge::OnCsi(std::uint16_t, std::uint16_t, const UePtr& info) {
  v1::Csi csi;
  csi.set_ue(info->m_rnti);
  csi.set_slot(gnb_.phy->GetCurrentSfnSf().Normalize());
  csi.set_cqi(info->m_dlCqi.m_wbCqi);
  csi.set_rank(info->m_dlRank);
  Entries precoder;
  const Ptr<const ComplexMatrixArray> reported = info->m_dlPrecMats;
  ExitOnError([&] {
    Require(!reported || reported->GetNumRows() == config_.antennas(),
            "this PmSearchMethod gives no row for each of the gNB's ports; use NrPmSearchFull");
  });
  for (std::uint32_t prb = 0; reported && prb < config_.prbs(); prb += config_.subband_prbs()) {
    for (std::size_t port = 0; port < reported->GetNumRows(); ++port) {
      for (std::size_t layer = 0; layer < reported->GetNumCols(); ++layer) {
        precoder.emplace_back((*reported)(port, layer, prb));
      }
    }
  }
  cell_->client().RecordCsi(csi, precoder);
}

void Bridge::OnFeedback(const DlHarqInfo& feedback) {
  cell_->RecordFeedback(feedback.m_rnti, feedback.m_harqProcessId, feedback.IsReceivedOk());
}

void Bridge::WarnOnce(const std::string& warning) {
  if (warnings_.insert(warning).second) std::cerr << config_.cell_id() << ": " << warning << '\n';
}

}  // namespace dca::lena
