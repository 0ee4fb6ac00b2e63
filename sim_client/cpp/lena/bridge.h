// It stands between the stack's scheduler and its MAC, and adds our grants to each downlink slot.
// The scheduler never sees them, so neither its HARQ nor its check against overlaps is in the way.
#pragma once

#include <ns3/nr-mac-sched-sap.h>

#include <map>
#include <random>
#include <set>

#include "core/cell.h"
#include "dca/nr_mac_scheduler_dca.h"
#include "radio.h"

namespace dca::lena {

class Bridge : public ns3::NrMacSchedSapUser {
 public:
  explicit Bridge(ns3::NrMacSchedulerDca& scheduler);

  void AddUe(const ns3::UePtr& info) { members_[info->m_rnti] = {info}; }
  std::uint64_t fallbacks() const { return cell_ ? cell_->client().fallbacks() : 0; }

  void SchedConfigInd(const SchedConfigIndParameters& params) override;

  ns3::Ptr<const ns3::SpectrumModel> GetSpectrumModel() const override {
    return mac_.GetSpectrumModel();
  }
  std::uint32_t GetNumRbPerRbg() const override { return mac_.GetNumRbPerRbg(); }
  std::uint8_t GetNumHarqProcess() const override { return mac_.GetNumHarqProcess(); }
  std::uint16_t GetBwpId() const override { return mac_.GetBwpId(); }
  std::uint16_t GetCellId() const override { return mac_.GetCellId(); }
  std::uint32_t GetSymbolsPerSlot() const override { return mac_.GetSymbolsPerSlot(); }
  ns3::Time GetSlotPeriod() const override { return mac_.GetSlotPeriod(); }
  void BuildRarList(ns3::SlotAllocInfo& slot) override { mac_.BuildRarList(slot); }

 private:
  struct Member {
    std::weak_ptr<ns3::NrMacSchedulerUeInfo> info;  // it expires when the UE is released
    ns3::Ptr<ns3::NrUePhy> phy{};
    std::map<std::uint8_t, LogicalChannel> channels{};
  };

  void Open();
  Settings ReadSettings() const;
  void AddGrants(ns3::SlotAllocInfo& slot, std::uint32_t end_symbol);
  std::vector<Ue> Ues();
  ns3::VarTtiAllocInfo AllocationOf(const Dci& dci, std::uint32_t symbols) const;
  void Sound(std::uint64_t slot, const std::vector<std::uint32_t>& rntis);
  void OnCsi(std::uint16_t cell_id, std::uint16_t bwp_id, const ns3::UePtr& info);
  void OnFeedback(const ns3::DlHarqInfo& feedback);
  void WarnOnce(const std::string& warning);

  ns3::NrMacSchedulerDca& scheduler_;
  ns3::NrMacSchedSapUser& mac_;
  Gnb gnb_{};
  v1::CellConfig config_;
  std::unique_ptr<Cell> cell_;  // from the first downlink slot on
  std::map<std::uint16_t, Member> members_;
  std::map<std::uint64_t, std::uint32_t> uplink_starts_;  // the first symbol, by slot
  std::mt19937 random_;  // our own, so that a drop is the same under any scheduler
  std::set<std::string> warnings_;
};

}  // namespace dca::lena
