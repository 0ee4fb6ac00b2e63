// All that a host must remember from slot to slot, since the scheduler remembers nothing.
#pragma once

#include <cmath>
#include <complex>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "dca/v1/scheduler.pb.h"

namespace dca {

// A grant, with the HARQ process that carries it.
struct Transmission {
  std::uint32_t user_id, first_prb, prbs, mcs, tbs_bits, dmrs_port, dmrs_symbols;
  bool retransmission;
  double sinr_db;
  int process;
};

// It will not be sent again. Its bits are the host's, to queue anew or to give up.
struct DroppedBlock {
  std::uint32_t user_id;
  int process;
  std::uint32_t tbs_bits;
  double payload_bits;  // what it took from the queue; the rest was padding
};

// What `Client::ScheduleSlot` sends beside the slot.
struct SlotReports {
  std::uint64_t frame = 0;
  v1::Users users;
  v1::Channel channel;
};

struct TrackerOptions {
  int numerology = 1;
  int mcs_table = 2;
  // A TB that has had no feedback for so many slots is sent again.
  int feedback_timeout = 32;
};

// Estimates and their ages, learnt speeds, HARQ processes, the outer loop and served rates.
//
// In each slot: StartSlot, Reports for the scheduler, and RecordDecision. Estimates and feedback
// are recorded whenever they come. Times are in slots. Bad input throws std::invalid_argument,
// and changes nothing.
class SlotTracker {
 public:
  explicit SlotTracker(const v1::Cell& cell, TrackerOptions options = {});
  ~SlotTracker();

  // Moves on to the slot of this number, or to the next, and returns the blocks given up since.
  // `number` may count on for ever, or wrap as 10 × 2^numerology × SFN + slot does.
  std::vector<DroppedBlock> StartSlot(std::optional<std::int64_t> number = std::nullopt);

  // Keeps the mid-band row of an SRS that came `age` slots before the last StartSlot.
  void RecordEstimate(std::uint32_t user_id, const std::vector<std::complex<double>>& row,
                      double age = 0, double pilot_snr_db = NAN);

  // Feedback for a process that is idle, or for a user that has left, is ignored. It must come
  // within three times `feedback_timeout`.
  void RecordFeedback(std::uint32_t user_id, int process, bool ack);
  // `slot` is that of the transmission, as given to StartSlot. This feedback may be of any age.
  void RecordFeedback(std::uint32_t user_id, int process, bool ack, std::int64_t slot);

  // For an id that is reused at once. Returns the user's blocks in flight. A user that Reports
  // leaves out is forgotten too, and StartSlot returns its blocks.
  std::vector<DroppedBlock> Forget(std::uint32_t user_id);

  // Fills in the columns that the host left empty. `id` has every user in the cell, and
  // `queue_bits` the bits that are in no HARQ process. A user with no coherence, speed or mobility
  // gets the speed that its estimates show.
  SlotReports Reports(v1::Users users);

  // Takes the answer to this slot's Reports, and returns what to send. A grant is left out if its
  // user was forgotten since, or its block acknowledged.
  std::vector<Transmission> RecordDecision(const v1::SlotDecision& decision);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace dca
