// A toy gNB's slot loop: `slots [ADDRESS]`.
#include <algorithm>
#include <iostream>

#include "dca/client.h"

int main(int argc, char** argv) {
  dca::ClientOptions options;
  if (argc > 1) options.address = argv[1];
  options.cell.set_antennas(4);
  options.deadline = std::chrono::seconds(5);  // in real time, under a slot
  dca::Client client(options);
  dca::SlotTracker tracker(options.cell);
  dca::v1::Slot slot;
  slot.set_prbs(52), slot.set_symbols(13), slot.set_soundings(1);
  dca::v1::Users users;
  for (int id = 0; id < 3; ++id) users.add_id(id), users.add_queue_bits(4e5);
  auto& queue_bits = *users.mutable_queue_bits();

  for (int now = 0; now < 100; ++now) {
    for (const auto& lost : tracker.StartSlot(now)) queue_bits[lost.user_id] += lost.payload_bits;
    const auto [decision, status] = client.ScheduleSlot(slot, tracker.Reports(users));
    if (!status.ok()) std::cerr << status.error_message() << '\n';
    for (const dca::Transmission& sent : tracker.RecordDecision(decision)) {  // your PDSCH
      double& bits = queue_bits[sent.user_id];
      if (!sent.retransmission) bits = std::max(0.0, bits - sent.tbs_bits);
      tracker.RecordFeedback(sent.user_id, sent.process, /*ack=*/now % 10 != 0, /*slot=*/now);
    }
    for (const std::uint32_t id : decision.sound_user_ids()) {  // your SRS
      std::vector<std::complex<double>> row(4);
      row[id] = 2;
      tracker.RecordEstimate(id, row);
    }
  }
  std::cout << queue_bits[0] + queue_bits[1] + queue_bits[2] << " bits left, with "
            << client.fallbacks() << " fallbacks\n";
}
