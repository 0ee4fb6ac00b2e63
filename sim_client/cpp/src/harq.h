// One user's HARQ processes, and the outer loop that its feedback drives.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

namespace dca {

struct Block {
  int process;
  std::uint32_t tbs_bits;
  double payload_bits;
  std::int64_t sent_at;
  bool may_raise;  // whether an ACK shows that a higher MCS might have done
  bool may_lower;
  int transmissions = 1;
  bool has_failed = false;  // and awaits retransmission
  bool is_dropped = false;  // and has not been handed back yet
};

// Past the offset's floor the user's mean SNR is cut instead, or it would never recover.
struct OuterLoop {
  double offset_db = 0, snr_cut_db = 0;
  int nacks_in_a_row = 0;

  void Acknowledged(bool may_raise);
  void Failed(bool may_lower);
};

struct Harq {
  std::vector<Block> blocks;  // the oldest first
  OuterLoop loop;
  std::optional<int> reported;  // the failed process of the last reports
  std::int64_t last_new_at = 0, drops_in_a_row = 0;

  // A user that hears nothing is only probed, so that its queue cannot fill the carrier.
  bool TakesNewData(std::int64_t now, int probe_interval) const;
  const Block* OldestFailed() const;
  // Sends the reported block again, unless it has gone, and returns its process.
  std::optional<int> SendAgain(std::int64_t now);
  std::optional<int> FreeProcess() const;
  void Hear(int process, bool ack);
  // Frees the dropped blocks, and returns them.
  std::vector<Block> Expire(std::int64_t unheard_before, std::int64_t unsent_before);
};

}  // namespace dca
