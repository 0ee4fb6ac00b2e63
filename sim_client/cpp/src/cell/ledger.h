// The cell as its host knows it. From that it can be opened again, or scheduled with no service.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <utility>
#include <vector>

#include "dca/v1/cell.pb.h"

namespace dca::cell {

using BlockKey = std::pair<std::uint32_t, std::uint32_t>;  // UE and process

struct Block {
  std::uint64_t tbs_bits, first_slot;
  bool is_local;                       // a fallback made it, so it is sent only once
  std::vector<std::uint64_t> slots{};  // of its transmissions; empty once it has ended
  std::map<std::uint32_t, std::uint64_t> payload_bits{};  // by flow
  bool is_lost = false;                                   // no replica will send it again
};

struct Ue {
  struct Buffer {
    std::uint32_t flow;
    std::uint64_t bits;
  };

  const Block* InFlight(std::uint32_t process) const;
  Block* InFlight(std::uint32_t process);
  std::uint64_t BufferBits() const;
  void Fill(Block& block);
  void PutBack(Block& block);
  void SetBits(std::uint32_t flow, std::uint64_t bits, std::uint64_t before_slot);

  v1::UeConfig config;
  std::vector<Buffer> buffers;            // in the order in which they are served
  std::map<std::uint32_t, Block> blocks;  // by process
  std::optional<v1::Csi> csi;             // the last
  std::optional<std::uint64_t> granted_slot;
};

// It follows the slots in their order, as the host takes their schedules.
class Ledger {
 public:
  // Before hearing a report that got no answer.
  void PrepareUndo(const v1::SlotReport& report);
  // Keeps the report's settings, or undoes them. False: it had none that were in doubt.
  bool Settle(const v1::SlotReport& report, bool is_accepted);
  // Whether a cell that has run got UEs that no replica has accepted.
  bool HasGrownUnchecked() const;

  // Takes a report that was not refused. If it got no answer, nobody has checked it.
  void Hear(const v1::SlotReport& report);
  // Takes the schedule of the last report, and adds to it the TBs that are lost.
  void HandOut(v1::SlotSchedule* schedule, bool is_local);
  // The host was never shown this new TB.
  void Withdraw(BlockKey key);

  // Names the grants' slots where the host has not, so that other rows can join these.
  void DateFeedback(v1::HarqFeedback* harq) const;
  // Whether the host has every TB that would be sent again.
  bool Holds(const v1::Pdsch& pdsch) const;

  // The next schedule will hand the replica's TB back.
  void Lose(BlockKey key);
  void LoseAll();
  void ForgetCsi();
  // Its TBs in flight are still handed back.
  void ForgetCell();

  // All that a new replica must know, as a report of the last slot, with no PDSCH.
  v1::SlotReport Opening() const;

  std::optional<v1::CellConfig> config;
  std::map<std::uint32_t, Ue> ues;
  std::map<BlockKey, std::uint64_t> handed_back;  // the last schedule's, with their first slots

 private:
  const Block* InFlight(BlockKey key) const;
  Block* InFlight(BlockKey key);
  void Configure(const v1::UeConfig& settings);
  void EndBlocks(const v1::HarqFeedback& harq);
  void HearBuffers(const v1::SlotReport& report);
  void AddLost(v1::SlotSchedule* schedule);
  void Orphan(std::uint32_t id);

  std::uint64_t slot_ = 0;
  std::set<BlockKey> watched_;                 // local or lost
  std::map<BlockKey, std::uint64_t> orphans_;  // lost with their UEs' settings; with last slots
  // The settings that were in force before reports that no replica has accepted yet.
  std::map<std::uint32_t, std::optional<v1::UeConfig>> ues_before_;
  std::optional<v1::CellConfig> config_before_;
};

}  // namespace dca::cell
