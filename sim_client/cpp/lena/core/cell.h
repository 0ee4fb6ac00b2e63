// One bandwidth part of a 5G-LENA gNB on a cell stream. Nothing here needs the stack's headers.
#pragma once

#include <functional>
#include <map>
#include <ostream>

#include "dca/cell_client.h"
#include "logical_channels.h"

namespace dca::lena {

struct Settings {
  CellOptions options;
  std::string pattern;  // such as "DL|DL|DL|S|UL|"
  std::uint32_t lead_slots = 2;
  std::uint32_t n1_slots = 2;  // the least from a PDSCH to its feedback
  std::uint32_t mcs_table = 2, max_mcs = 27;
  std::uint32_t srs_ports = 0, srs_period_slots = 1;
  double core_delay_ms = 0;
  // The stack's TB size at an MCS and a rank, on so many PRBs times symbols.
  std::function<std::uint32_t(int, int, int)> tb_bytes;
};

struct Ue {
  std::uint16_t rnti;
  std::uint32_t antennas;
  int beam;  // UEs can share a slot only if they share an analog beam
  std::vector<LogicalChannel> channels;
  std::uint32_t rank_limit = 4;
};

struct Dci {
  CellGrant grant;  // with an MCS that the stack knows
  std::uint32_t tb_bytes, rv;
  std::vector<Opportunity> opportunities;  // none in a retransmission
};

struct Slot {
  std::uint32_t symbols;  // for the PDSCH; the SRS follows them
  std::vector<Dci> dcis;
  std::vector<std::uint32_t> sound;
};

class Cell {
 public:
  // It says on `log` when it loses the service, and when it has it again.
  Cell(Settings settings, std::ostream& log);

  // `ues` are all that are in the cell, and what they are granted is taken off their channels.
  // `room` has all the downlink's symbols. Throws std::runtime_error if the service refuses the
  // cell, or has never answered.
  Slot Schedule(std::uint64_t slot, SlotRoom room, std::vector<Ue>& ues);

  void RecordFeedback(std::uint16_t rnti, std::uint32_t process, bool is_ack);

  // For CSI and SRS.
  CellClient& client() { return client_; }

 private:
  struct Block {
    std::uint32_t bytes;
    std::uint64_t slot;  // of its last transmission
    bool is_first, awaits_feedback;
  };
  struct Queue {
    std::uint32_t left_bytes;  // after the last grant: any other size is a new report of RLC's
    double oldest_ms;
  };
  struct Member {
    std::string settings;                   // serialized
    std::map<std::uint32_t, Block> blocks;  // by process
    std::map<std::uint8_t, Queue> queues;   // by channel
    std::uint64_t turn_slot = 0;            // when its beam was last up
  };

  void UpdateRoster(std::vector<Ue>& ues);
  void TakeBackUnheard(std::uint64_t slot);
  void ReportBuffers(std::uint64_t slot, const Ue& ue);
  void MakeRoomForSrs(std::uint64_t slot, SlotRoom& room);
  double ClaimOf(const Ue& ue, std::uint64_t slot, const SlotRoom& room);
  void ChooseBeam(std::uint64_t slot, const std::vector<Ue>& ues, SlotRoom& room);
  CellSchedule Ask(std::uint64_t slot, const SlotRoom& room);
  std::optional<Dci> CarryOut(CellGrant grant, const CellSchedule& schedule, int symbols, Ue& ue);

  const Settings settings_;
  const std::vector<bool> turning_slots_;
  std::ostream& log_;
  CellClient client_;
  std::map<std::uint16_t, Member> members_;
  std::uint64_t next_srs_slot_ = 0;
  bool has_answered_ = false, is_falling_back_ = false;
};

}  // namespace dca::lena
