// One user's HARQ processes, and the outer loop that its feedback drives.
#pragma once

#include <bitset>
#include <cstdint>
#include <map>
#include <optional>
#include <vector>

namespace dca {

constexpr int kProcesses = 16;
using Processes = std::bitset<kProcesses>;

struct Block {
  int process;
  std::uint32_t tbs_bits;
  double payload_bits;
  std::int64_t first_sent_at, sent_at;
  bool may_raise;  // whether an ACK shows that a higher MCS might have done
  bool may_lower;
  int transmissions = 1;
  bool has_taught = false;  // the outer loop, which learns from first transmissions
  bool has_failed = false;  // and awaits retransmission
  bool is_dropped = false;  // and has not been handed back yet

  void Fail();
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
  std::int64_t last_new_at = 0, drops_in_a_row = 0, silences_in_a_row = 0;

  // A user that hears nothing is only probed, so that its queue cannot fill the carrier.
  bool TakesNewData(std::int64_t now, int probe_interval, Processes held) const;
  const Block* OldestFailed() const;
  // Sends the reported block again, unless it has gone, and returns its process.
  std::optional<int> SendAgain(std::int64_t now);
  std::optional<int> FreeProcess(Processes held) const;
  // Unless `is_exact`, it may also be about a later transmission of the same TB.
  void Hear(int process, bool ack, std::optional<std::int64_t> slot, bool is_exact);
  // Frees the dropped blocks, and returns them.
  std::vector<Block> Expire(std::int64_t unheard_before, std::int64_t unsent_before);

 private:
  void Teach(Block& block, bool ack);
  void TimeOut(Block& block);
};

// The transmissions that have had no answer yet.
//
// Feedback without a slot number names only a process. So a process takes no new TB while an
// answer to its last one may still come: a late ACK would be taken for the new TB's.
class AwaitedFeedback {
 public:
  void Add(std::uint32_t user_id, int process, std::int64_t slot);
  // Returns the slot of the transmission that is answered, if any.
  std::optional<std::int64_t> Answer(std::uint32_t user_id, int process,
                                     std::optional<std::int64_t> slot);
  Processes Held(std::uint32_t user_id) const;
  void Expire(std::int64_t sent_before);

 private:
  struct Sent {
    int process;
    std::int64_t slot;
  };
  std::multimap<std::uint32_t, Sent> sent_;  // by UE, the oldest first
  std::optional<bool> is_numbered_;          // whether all feedback so far had a slot number
};

}  // namespace dca
