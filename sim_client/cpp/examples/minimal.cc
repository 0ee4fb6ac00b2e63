#include <algorithm>
#include <iostream>

#include "dca/client.h"

int main(int argc, char** argv) {
  dca::ClientOptions options;
  if (argc > 1) options.address = argv[1];
  options.cell.set_antennas(8);
  options.deadline = std::chrono::seconds(5);
  dca::Client client(options);

  dca::v1::Users users;
  for (double speed_kmh : {3, 3, 120}) {
    users.add_id(users.id_size());
    users.add_speed_kmh(speed_kmh);
    users.add_queue_bits(20000);
  }
  while (true) {
    const auto [decision, status] = client.Schedule(users);
    if (!status.ok()) std::cerr << status.error_message() << '\n';
    if (decision.user_ids().empty()) break;
    const double data_uses = decision.frame_length() - decision.pilot_uses();
    for (int i = 0; i < decision.user_ids_size(); ++i) {  // your radio goes here
      const int user = decision.user_ids(i);
      const double left = users.queue_bits(user) - decision.rate(i) * data_uses;
      users.set_queue_bits(user, std::max(0.0, left));
    }
  }
  std::cout << "drained, with " << client.fallbacks() << " fallbacks\n";
}
