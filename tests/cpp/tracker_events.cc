// Plays events to the C++ tracker, a line each, and prints a line of JSON for each.
#include <iostream>
#include <sstream>

#include "dca/client.h"
#include "json.h"

namespace {

std::string Listed(const std::vector<dca::DroppedBlock>& blocks) {
  std::string shown;
  for (const auto& block : blocks) {
    shown += ",[" + std::to_string(block.user_id) + "," + std::to_string(block.process) + "," +
             std::to_string(block.tbs_bits) + "," + std::to_string(block.payload_bits) + "]";
  }
  return shown;
}

std::string Play(std::istream& words, std::optional<dca::SlotTracker>& tracker) {
  std::string event, shown;
  std::uint32_t id;
  words >> event;
  if (event == "new") {
    const auto cell = Parsed<dca::v1::Cell>(words);
    dca::TrackerOptions options;
    words >> options.numerology >> options.mcs_table >> options.feedback_timeout;
    tracker.emplace(cell, options);
  } else if (event == "start") {
    std::int64_t number;
    shown = Listed(words >> number ? tracker->StartSlot(number) : tracker->StartSlot());
  } else if (event == "estimate") {
    std::string age, snr_db;
    words >> id >> age >> snr_db;
    std::vector<std::complex<double>> row;
    for (double real, imaginary; words >> real >> imaginary;) row.emplace_back(real, imaginary);
    tracker->RecordEstimate(id, row, std::stod(age), std::stod(snr_db));
  } else if (event == "feedback") {
    int process, ack;
    words >> id >> process >> ack;
    if (std::int64_t slot; words >> slot) {
      tracker->RecordFeedback(id, process, ack, slot);
    } else {
      tracker->RecordFeedback(id, process, ack);
    }
  } else if (event == "forget") {
    words >> id;
    shown = Listed(tracker->Forget(id));
  } else if (event == "reports") {
    const dca::SlotReports reports = tracker->Reports(Parsed<dca::v1::Users>(words));
    dca::v1::ScheduleRequest request;
    request.set_frame(reports.frame);
    *request.mutable_users() = reports.users;
    *request.mutable_channel() = reports.channel;
    return Json(request);
  } else if (event == "fallback") {
    return Json(dca::OneUserToABlock(Parsed<dca::v1::ScheduleRequest>(words)));
  } else if (event == "decision") {
    for (const auto& sent : tracker->RecordDecision(Parsed<dca::v1::SlotDecision>(words))) {
      shown += "," + std::to_string(sent.process);
    }
  }
  return "[" + shown.erase(0, 1) + "]";
}

}  // namespace

int main() {
  std::optional<dca::SlotTracker> tracker;
  for (std::string line; std::getline(std::cin, line);) {
    std::istringstream words(line);
    try {
      std::cout << Play(words, tracker) << '\n';
    } catch (const std::invalid_argument&) {
      std::cout << "\"refused\"\n";
    }
  }
}
