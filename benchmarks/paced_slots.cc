// `paced_slots ADDRESS CELLS SECONDS < REQUESTS`: each cell asks in every slot of 500 µs, evenly
// staggered. It prints the share of slots whose decision was there by the slot's end.
#include <google/protobuf/io/zero_copy_stream_impl.h>
#include <google/protobuf/util/delimited_message_util.h>
#include <sys/prctl.h>

#include <atomic>
#include <iostream>
#include <thread>

#include "dca/client.h"

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;
constexpr Clock::duration kSlot = 500us;

int main(int argc, char** argv) {
  if (argc != 4) return 2;
  const long cells = std::stol(argv[2]), slots = 1s * std::stol(argv[3]) / kSlot;
  google::protobuf::io::FileInputStream input(0);
  dca::v1::ScheduleRequest request, last;
  std::vector<dca::SlotReports> reports;
  while (google::protobuf::util::ParseDelimitedFromZeroCopyStream(&request, &input, nullptr)) {
    dca::SlotReports& each = reports.emplace_back();
    each.frame = reports.size(), each.users = request.users(), each.channel = request.channel();
    last = request;
    request.Clear();
  }
  prctl(PR_SET_TIMERSLACK, 1);  // or each sleep would end 50 µs late
  const Clock::time_point start = Clock::now() + 1s;
  std::atomic<long> in_time = 0;
  const auto run = [&](long cell) {
    dca::ClientOptions options;
    options.address = argv[1], options.cell = last.cell(), options.cell_id = std::to_string(cell);
    options.deadline = std::chrono::duration_cast<std::chrono::microseconds>(kSlot);
    dca::Client client(options);
    dca::v1::DescribeResponse described;
    client.Describe(1s, &described);
    for (long slot = 0; slot < slots; ++slot) {
      const Clock::time_point due = start + slot * kSlot + cell * kSlot / cells;
      if (Clock::now() > due + kSlot) continue;  // over before we could ask
      std::this_thread::sleep_until(due);
      const auto outcome = client.ScheduleSlot(last.slot(), reports[slot % reports.size()]);
      in_time += outcome.status.ok() && Clock::now() <= due + kSlot;
    }
  };
  std::vector<std::thread> threads;
  for (long cell = 0; cell < cells; ++cell) threads.emplace_back(run, cell);
  for (std::thread& thread : threads) thread.join();
  std::cout << double(in_time) / (cells * slots) << '\n';
}
