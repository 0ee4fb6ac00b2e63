// A host with its own fallback: `paced ADDRESS DEADLINE_US [POLICY]`. Each line of input is one
// frame's only user, as "ID QUEUE_BITS", and each line of output is the outcome.
#include <iostream>

#include "dca/client.h"

int main(int argc, char** argv) {
  if (argc < 3) {
    std::cerr << "usage: paced ADDRESS DEADLINE_US [POLICY]\n";
    return 2;
  }
  dca::ClientOptions options;
  options.address = argv[1];
  options.deadline = std::chrono::microseconds(std::stol(argv[2]));
  options.cell.set_antennas(4);
  options.policy.set_name(argc > 3 ? argv[3] : "t-qqs");
  options.fallback = [](const dca::v1::ScheduleRequest& request) {
    dca::v1::Decision decision = dca::LongestQueueAlone(request);
    decision.set_frame_length(1);  // so as to ask the service again soon
    return decision;
  };
  dca::Client client(options);

  std::uint32_t id;
  double queue_bits;
  while (std::cin >> id >> queue_bits) {
    dca::v1::Users users;
    users.add_id(id);
    users.add_queue_bits(queue_bits);
    users.add_mobility(dca::v1::MOBILITY_NORMAL);
    const auto [decision, status] = client.Schedule(users);
    std::cout << "status=" << status.error_code() << " policy=" << decision.policy()
              << " user=" << (decision.user_ids().empty() ? 0 : decision.user_ids(0))
              << " length=" << decision.frame_length() << " held=" << decision.held()
              << " fallbacks=" << client.fallbacks() << std::endl;
  }
}
